using Kdbus.Lanes;
using Kdbus.Matches;
using Kdbus.Memory;
using Kdbus.Messages;
using Kdbus.Peers;
using Kdbus.Receiving;
using Kdbus.Sending;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>
/// A connection to a bus. Any number of threads may use it at once. What the bus refuses is thrown as a
/// <see cref="BusException"/>.
/// </summary>
public sealed partial class BusConnection : IReceivingConnection, IDisposable, IAsyncDisposable
{
    private readonly Channel _channel;
    private readonly Inbox _inbox;
    private readonly Receiver _receiver;
    private readonly Sender _sender;
    private readonly MatchTable _matches;
    private volatile bool _isLeaving;

    private BusConnection(string path, Channel channel, in HelloCommand hello, SafeFileHandle pool, ConnectOptions options)
    {
        (EndpointPath, _channel, Id, BusId) = (path, channel, hello.Id, hello.BusUuid.ToGuid());
        _inbox = new Inbox(this, channel, new Pool(channel, pool, (long)hello.PoolSize, signalsStart: options.PoolSize));
        _inbox.Lanes = new LaneSet(this, channel, _inbox, options.Lanes, options.Spin);
        Bloom = ReadSlice(hello.Offset, hello.ItemsSize, QueryResults.ReadBloomParameters);
        _matches = new MatchTable(channel, Bloom, ConnectionKinds.Of(hello.Header.Flags) == ConnectionKind.Monitor);
        _sender = new Sender(channel, Bloom, Lanes);
        Replier = new Replier(channel, _sender, Lanes.Sender, ReportFailedReply);
        var filter = new MessageFilter(_matches, _inbox, Replier, options.MaxPayloadLength);
        (_receiver, Selector) = (new Receiver(channel, _inbox, filter), new Selector(channel, _inbox, filter, Replier));
        channel.Completions.PostFailed = refusal => ReportFailedReply(new BusException("reply to a call", refusal));
    }

    /// <summary>The user's bus in the domain named by <c>KDBUS_DOMAIN</c>, or else where <c>kdbus serve</c> puts it.</summary>
    public static string DefaultEndpointPath => DomainLocation.UserBusIn(DomainLocation.Default);

    /// <summary>The endpoint that this connection was made on.</summary>
    public string EndpointPath { get; }

    /// <summary>The ID that the bus gave this connection.</summary>
    public ConnectionId Id { get; }

    /// <summary>The UUID of the bus.</summary>
    public Guid BusId { get; }

    /// <summary>The shape of the bus's bloom filters.</summary>
    public BloomParameters Bloom { get; }

    internal LaneSet Lanes => _inbox.Lanes;

    internal Inbox Inbox => _inbox;

    internal Receiver Receiver => _receiver;

    internal Selector Selector { get; }

    internal Sender Sender => _sender;

    /// <summary>Connects to a bus.</summary>
    /// <param name="endpointPath">The endpoint; <see cref="DefaultEndpointPath"/> if null.</param>
    /// <param name="options">What kind of connection to make; an ordinary one if null.</param>
    public static BusConnection Connect(string? endpointPath = null, ConnectOptions? options = null) =>
        Blocking.Result(ConnectAsync(endpointPath ?? DefaultEndpointPath, options ?? new(), blocking: true, default));

    /// <summary>Connects to a bus.</summary>
    /// <param name="endpointPath">The endpoint; <see cref="DefaultEndpointPath"/> if null.</param>
    /// <param name="options">What kind of connection to make; an ordinary one if null.</param>
    /// <param name="cancellationToken">Ends the wait for the broker.</param>
    public static ValueTask<BusConnection> ConnectAsync(
        string? endpointPath = null, ConnectOptions? options = null, CancellationToken cancellationToken = default) =>
        ConnectAsync(endpointPath ?? DefaultEndpointPath, options ?? new(), blocking: false, cancellationToken);

    /// <summary>Changes what was chosen in <see cref="ConnectOptions"/>. What is left null stays as it is.</summary>
    /// <param name="receiveMetadata">What to attach to messages that arrive from now on.</param>
    /// <param name="sendMetadata">What peers may learn about this connection.</param>
    /// <param name="policy">For a policy holder: its new name and grants.</param>
    public void Update(MetadataKinds? receiveMetadata = null, MetadataKinds? sendMetadata = null, NamePolicy? policy = null) =>
        Blocking.Finish(UpdateAsync(receiveMetadata, sendMetadata, policy, blocking: true));

    /// <inheritdoc cref="Update"/>
    public ValueTask UpdateAsync(
        MetadataKinds? receiveMetadata = null, MetadataKinds? sendMetadata = null, NamePolicy? policy = null) =>
        UpdateAsync(receiveMetadata, sendMetadata, policy, blocking: false);

    /// <summary>
    /// Leaves the bus, but only if no message is queued, so that none is lost: this is how a service exits when idle.
    /// The connection must still be disposed.
    /// </summary>
    /// <returns>False if a message is queued.</returns>
    public bool TryByeBye() => Blocking.Result(TryByeByeAsync(blocking: true));

    /// <inheritdoc cref="TryByeBye"/>
    public ValueTask<bool> TryByeByeAsync() => TryByeByeAsync(blocking: false);

    /// <summary>Asks which flags, and which of the given item types, a command takes. The command is not run.</summary>
    public CommandFeatures Negotiate(BusCommand command, params ReadOnlySpan<ulong> itemTypes)
    {
        if (command is not (BusCommand.Hello or BusCommand.BusMake or BusCommand.EndpointMake))
            return Negotiation.Ask(_channel, command, itemTypes);

        // Only an unused handle takes these commands, so open a new one.
        string control = Path.GetFullPath(Path.Combine(EndpointPath, "../..", DomainLocation.ControlNode));
        using Channel fresh = ChannelFactory.Open(command == BusCommand.BusMake ? control : EndpointPath, spin: false);
        return Negotiation.Ask(fresh, command, itemTypes);
    }

    /// <summary>
    /// Disconnects, and waits up to five seconds for the bus to release the connection's names. Whatever is waiting on it
    /// throws <see cref="ObjectDisposedException"/>. Received messages stay readable until they are disposed.
    /// </summary>
    public void Dispose()
    {
        _channel.Dispose();
        Lanes.Dispose();
        _inbox.Dispose();
    }

    /// <inheritdoc cref="Dispose"/>
    public async ValueTask DisposeAsync()
    {
        await _channel.DisposeAsync().ConfigureAwait(false);
        Lanes.Dispose();
        _inbox.Dispose();
    }

    /// <summary>Creates a connection from a channel whose handle has just received its pool.</summary>
    internal static BusConnection Establish(
        string path, Channel channel, in HelloCommand hello, in Outcome outcome, ConnectOptions options)
    {
        if (outcome.Handles is not [SafeFileHandle pool])
            throw new BusException($"connect to {path}", Errno.EMFILE, "this process has too many open files");
        using (pool)
            return new BusConnection(path, channel, hello, pool, options);
    }

    private static async ValueTask<BusConnection> ConnectAsync(
        string path, ConnectOptions options, bool blocking, CancellationToken cancellation)
    {
        ItemBuffer hello = options.ToHello();
        string action = $"connect to {path}";
        Channel channel = await ChannelFactory.OpenAsync(path, options.Spin, blocking, cancellation).ConfigureAwait(false);
        try
        {
            if (channel.Has(BrokerFeatures.SignalQueues) && options.Kind is ConnectionKind.Ordinary or ConnectionKind.Monitor)
                channel.Memory.Header.SignalQueueDepth = (uint)options.SignalQueueDepth;
            Outcome outcome = await channel.Commands
                .RequireAsync(Command.Hello, hello, action, blocking, cancellation).ConfigureAwait(false);

            // Others depend on a policy holder's policy, so keep it alive even if the program drops its reference.
            if (options.Kind == ConnectionKind.PolicyHolder)
                channel.Hold();
            return Establish(path, channel, hello.At<HelloCommand>(0), outcome, options);
        }
        catch
        {
            channel.Abort();
            throw;
        }
    }

    private async ValueTask UpdateAsync(
        MetadataKinds? receiveMetadata, MetadataKinds? sendMetadata, NamePolicy? policy, bool blocking)
    {
        ItemBuffer command = Commands.Start();
        if (receiveMetadata is MetadataKinds receive)
            command.Add(ItemType.ReceiveMetadata, receive);
        if (sendMetadata is MetadataKinds send)
            command.Add(ItemType.SendMetadata, send);
        policy?.WriteTo(command);
        await _channel.Commands.RequireAsync(Command.Update, command, "update the connection", blocking).ConfigureAwait(false);
    }

    private ValueTask<bool> TryByeByeAsync(bool blocking) =>
        Lanes.WhileClosedAsync(() => _inbox.HasMessageOutsideBroker() ? new(false) : TryLeaveAsync(blocking), blocking);

    private async ValueTask<bool> TryLeaveAsync(bool blocking)
    {
        // Set the flag before the command: a loop over the messages may see the disconnect before this method does.
        _isLeaving = true;
        Outcome outcome = await _channel.Commands.RunAsync(Command.ByeBye, Commands.Start(), blocking).ConfigureAwait(false);
        _isLeaving = outcome.Refusal == Refusal.None;
        return outcome.Refusal switch
        {
            Refusal.None => true,
            Refusal.QueueNotEmpty => false,
            _ => throw _channel.Failure("leave the bus", outcome.Refusal),
        };
    }

    internal T ReadSlice<T>(ulong offset, ulong size, Func<ReadOnlySpan<byte>, T> read)
    {
        if (size == 0)
            return read([]);
        Lease lease = _inbox.Adopt(offset, size);
        try
        {
            return read(lease.Memory.Span(0, (int)size));
        }
        finally
        {
            _inbox.Return(lease, lease.Version);
        }
    }
}
