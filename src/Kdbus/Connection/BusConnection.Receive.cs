using System.Runtime.CompilerServices;
using Kdbus.Connection;
using Kdbus.Events;
using Kdbus.Messages;
using Kdbus.Receiving;

namespace Kdbus;

public sealed partial class BusConnection
{
    /// <summary>
    /// How many signals and notifications were ever dropped because this connection had no room for them. It also counts
    /// messages over <see cref="ConnectOptions.MaxPayloadLength"/>, and replies to calls that were given up while the broker did
    /// not answer.
    /// </summary>
    public ulong DroppedMessages => _inbox.DroppedCount;

    /// <summary>Waits for the oldest message in the queue, and takes it. The caller must dispose it.</summary>
    /// <exception cref="BusException">ECONNRESET: the connection has ended.</exception>
    public Message Receive(CancellationToken cancellationToken = default) =>
        new(_receiver.Receive(Clock.Never, cancellationToken)!);

    /// <inheritdoc cref="Receive"/>
    public ValueTask<Message> ReceiveAsync(CancellationToken cancellationToken = default) =>
        _receiver.ReceiveAsync(cancellationToken);

    /// <summary>
    /// Takes the oldest message, if there is one or one arrives within the timeout. The caller must dispose it.
    /// </summary>
    public bool TryReceive(out Message message, TimeSpan timeout = default, CancellationToken cancellationToken = default) =>
        Found(
            timeout == TimeSpan.Zero ? _receiver.TakeNow() : _receiver.Receive(Deadline.After(timeout), cancellationToken),
            out message);

    /// <summary>
    /// Yields each message as it arrives, and disposes it when the loop moves on. It ends when this connection is disposed or
    /// leaves with <see cref="TryByeBye"/>, and throws if the bus goes away.
    /// </summary>
    public IEnumerable<Message> ReceiveAll(CancellationToken cancellationToken = default)
    {
        while (true)
        {
            Message message;
            try
            {
                message = Receive(cancellationToken);
            }
            catch (Exception exception) when (IsLocalDisconnect(exception))
            {
                yield break;
            }
            using (message)
                yield return message;
        }
    }

    /// <inheritdoc cref="ReceiveAll"/>
    public async IAsyncEnumerable<Message> ReceiveAllAsync([EnumeratorCancellation] CancellationToken cancellationToken = default)
    {
        while (true)
        {
            Message message;
            try
            {
                message = await ReceiveAsync(cancellationToken).ConfigureAwait(false);
            }
            catch (Exception exception) when (IsLocalDisconnect(exception))
            {
                yield break;
            }
            using (message)
                yield return message;
        }
    }

    /// <summary>Waits until the queue is not empty, and leaves it as it is. This is what an activator does.</summary>
    public void WaitForMessage(CancellationToken cancellationToken = default) => _receiver.WaitForMessage(cancellationToken);

    /// <inheritdoc cref="WaitForMessage"/>
    public ValueTask WaitForMessageAsync(CancellationToken cancellationToken = default) =>
        _receiver.WaitForMessageAsync(cancellationToken);

    /// <summary>Takes the queued message with the lowest priority value, if that is at most <paramref name="limit"/>.</summary>
    public bool TryReceiveByPriority(out Message message, long limit = long.MaxValue) =>
        Found(Selector.Select(ReceiveMode.Take, limit), out message);

    /// <summary>
    /// Shows the next message, without its descriptors, and leaves it queued. The caller must dispose it. Peeking is for a
    /// connection on which one thread at a time receives.
    /// </summary>
    /// <param name="message">The message.</param>
    /// <param name="priorityLimit">If given, the message is chosen as <see cref="TryReceiveByPriority"/> would.</param>
    public bool TryPeek(out Message message, long? priorityLimit = null) =>
        Found(Selector.Select(ReceiveMode.Peek, priorityLimit), out message);

    /// <summary>Discards the oldest message unread. If it is a call, its caller learns that at once.</summary>
    /// <returns>False if the queue is empty.</returns>
    public bool TryDrop() => Selector.Drop();

    ValueTask<CredentialsAtConnect?> IReceivingConnection.GetCredentialsAtConnectAsync(ConnectionId peer, bool blocking) =>
        PeerCredentials.GetAsync(peer, blocking);

    private static bool Found(Lease? lease, out Message message)
    {
        message = lease is null ? default : new Message(lease);
        return lease is not null;
    }

    private bool IsLocalDisconnect(Exception exception) =>
        exception is ObjectDisposedException || (_isLeaving && exception is BusException { Errno: Errno.ECONNRESET });
}
