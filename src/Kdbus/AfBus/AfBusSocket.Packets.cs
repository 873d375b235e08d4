using System.Net.Sockets;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.AfBus;
using Kdbus.Envelopes;
using Kdbus.Sending;

namespace Kdbus;

public sealed partial class AfBusSocket
{
    private const string ReceiveAction = "receive a packet";

    private bool _passCredentials;

    /// <summary>How long a blocking send may wait for room before it fails with EAGAIN; for ever by default.</summary>
    public TimeSpan SendTimeout
    {
        get;
        set
        {
            _ = Events.Deadline.After(value);
            field = value;
        }
    } = Timeout.InfiniteTimeSpan;

    /// <summary>
    /// Whether the packets that it sends and receives carry their sender's credentials, which slows each send. A listener
    /// hands this down to the sockets that it accepts.
    /// </summary>
    public bool PassCredentials
    {
        get => _passCredentials;
        set
        {
            if (_link is AfBusLink link)
                Transport.Blocking.Finish(link.PassCredentialsAsync(value, blocking: true, CancellationToken.None));
            _passCredentials = value;
        }
    }

    /// <summary>
    /// Sends one packet, and returns once it is in the queue of each recipient. If it fails or is cancelled, it is in none.
    /// </summary>
    /// <param name="destination">
    /// <see cref="AfBusAddress.Master"/> means the other end of this connection. A packet for an address that no joined client
    /// has goes to the master.
    /// </param>
    /// <param name="packet">Up to the size of the send buffer less 32 bytes, and at most 2 MiB.</param>
    /// <param name="descriptors">Up to 16 open files to pass. They stay the sender's to close.</param>
    /// <param name="cancellationToken">Ends the wait for room.</param>
    public void SendTo(
        AfBusAddress destination, ReadOnlySpan<byte> packet, IReadOnlyList<SafeHandle>? descriptors = null,
        CancellationToken cancellationToken = default) =>
        Send(destination, new Outgoing((Payload)packet), descriptors, cancellationToken);

    /// <inheritdoc cref="SendTo"/>
    public ValueTask SendToAsync(
        AfBusAddress destination, ReadOnlyMemory<byte> packet, IReadOnlyList<SafeHandle>? descriptors = null,
        CancellationToken cancellationToken = default) =>
        SendAsync(destination, packet, default, descriptors, cancellationToken);

    /// <summary>
    /// Sends each packet as <see cref="SendTo"/> would, but with one round trip to the broker for up to 256. If it fails,
    /// <see cref="BusException.SentCount"/> says how far it got.
    /// </summary>
    public void SendBatchTo(
        AfBusAddress destination, ReadOnlySpan<ReadOnlyMemory<byte>> packets, CancellationToken cancellationToken = default)
    {
        if (!packets.IsEmpty)
            Send(destination, new Outgoing(packets), null, cancellationToken);
    }

    /// <inheritdoc cref="SendBatchTo"/>
    public ValueTask SendBatchToAsync(
        AfBusAddress destination, ReadOnlyMemory<ReadOnlyMemory<byte>> packets, CancellationToken cancellationToken = default) =>
        packets.IsEmpty ? default : SendAsync(destination, default, packets, null, cancellationToken);

    /// <summary>Receives the oldest packet.</summary>
    /// <param name="buffer">Where its bytes go. What does not fit is dropped.</param>
    /// <param name="flags">
    /// <see cref="SocketFlags.Peek"/> leaves the packet queued, and is for a socket on which one thread at a time receives.
    /// </param>
    /// <param name="cancellationToken">Ends the wait for a packet.</param>
    /// <exception cref="BusException">
    /// ECONNRESET, once, after the last packet: the other end closed without having read all that it was sent.
    /// </exception>
    public AfBusPacket ReceiveFrom(
        Span<byte> buffer, SocketFlags flags = SocketFlags.None, CancellationToken cancellationToken = default)
    {
        AfBusLink link = Connected(ReceiveAction);
        return Unpack(Transport.Blocking.Result(link.TakeAsync(Peeks(flags), Blocking, true, cancellationToken)), buffer);
    }

    /// <inheritdoc cref="ReceiveFrom"/>
    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    public async ValueTask<AfBusPacket> ReceiveFromAsync(
        Memory<byte> buffer, SocketFlags flags = SocketFlags.None, CancellationToken cancellationToken = default) =>
        Unpack(
            await Connected(ReceiveAction).TakeAsync(Peeks(flags), true, false, cancellationToken).ConfigureAwait(false),
            buffer.Span);

    private static bool Peeks(SocketFlags flags) => (flags & ~SocketFlags.Peek) == 0
        ? flags == SocketFlags.Peek
        : throw new BusException(ReceiveAction, Errno.EOPNOTSUPP, $"the only flag is Peek, not {flags & ~SocketFlags.Peek}");

    private static AfBusPacket Unpack(Message? taken, Span<byte> buffer)
    {
        if (taken is not Message message)
            return new AfBusPacket { IsEndOfStream = true };
        using (message)
            return new AfBusPacket(message, buffer);
    }

    private static Envelope Address(AfBusLink link, AfBusAddress destination, int count, in SendOptions options) =>
        link.Connection.Sender.Address(new ConnectionId(destination.Value), options, count: count) with { IsPacket = true };

    private void Send(
        AfBusAddress destination, in Outgoing outgoing, IReadOnlyList<SafeHandle>? descriptors, CancellationToken cancellation)
    {
        AfBusLink link = Connected("send a packet");
        bool mayWait = Blocking && SendTimeout != TimeSpan.Zero;
        ulong? deadline = mayWait ? Events.Deadline.After(SendTimeout) : null;
        Envelope envelope = Address(
            link, destination, outgoing.Count, new() { WaitForRoom = mayWait, Descriptors = descriptors, GiveUpAt = deadline });
        try
        {
            link.Connection.Sender.Send(envelope, outgoing, cancellation);
        }
        catch (BusException late) when (late.Errno == Errno.ETIMEDOUT)
        {
            throw new BusException(envelope.Action, Errno.EAGAIN, "there was no room within the send timeout")
            {
                SentCount = late.SentCount,
            };
        }
    }

    /// <summary>Sends the batch, or the single packet if the batch is empty.</summary>
    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder))]
    private async ValueTask SendAsync(
        AfBusAddress destination, ReadOnlyMemory<byte> packet, ReadOnlyMemory<ReadOnlyMemory<byte>> batch,
        IReadOnlyList<SafeHandle>? descriptors, CancellationToken cancellation)
    {
        AfBusLink link = Connected("send a packet");
        Sender sender = link.Connection.Sender;
        Envelope envelope =
            Address(link, destination, Math.Max(1, batch.Length), new() { WaitForRoom = true, Descriptors = descriptors });
        if (batch.IsEmpty)
            await sender.SendAsync(envelope, (Payload)packet, cancellation).ConfigureAwait(false);
        else
            await sender.SendAsync(envelope, batch, cancellation).ConfigureAwait(false);
    }
}
