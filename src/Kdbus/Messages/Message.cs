using System.Runtime.InteropServices;
using System.Text;
using Kdbus.Messages;
using Kdbus.Signals;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>
/// A received message, read in place in the connection's pool. Dispose it to free that space and close its descriptors.
/// Copies of the struct stand for the same message: once one is disposed, all throw <see cref="ObjectDisposedException"/>.
/// </summary>
public readonly struct Message : IDisposable
{
    private readonly Lease? _lease;
    private readonly long _version;

    internal Message(Lease lease) => (_lease, _version) = (lease, lease.Version);

    /// <summary>Who sent it; <see cref="ConnectionId.None"/> for a notification.</summary>
    public ConnectionId Sender => Lease.Header.Source;

    /// <summary>The ID and the name that the sender addressed it to.</summary>
    public Destination Destination => new(
        Lease.Header.Destination,
        ItemReader.TryFind(Lease.Items, ItemType.DestinationName, out Item name) ? Encoding.UTF8.GetString(name.Text) : null);

    /// <summary>The number that the sender gave the message.</summary>
    public ulong Cookie => Lease.Header.Cookie;

    /// <summary>The cookie of the call that this answers, or 0.</summary>
    public ulong ReplyCookie => IsCall ? 0 : Lease.Header.DeadlineOrReplyCookie;

    /// <summary>The priority; lower is more urgent.</summary>
    public long Priority => Lease.Header.Priority;

    /// <summary>How the payload is to be read.</summary>
    public PayloadType PayloadType => Lease.Header.PayloadType;

    /// <summary>Whether the sender expects a reply.</summary>
    public bool IsCall => Lease.Header.IsCall;

    /// <summary>Whether it came because of a match.</summary>
    public bool IsSignal => Lease.Header.IsSignal;

    /// <summary>
    /// The whole payload, valid until the message is disposed. A single part, be it bytes or a memfd, is read in place;
    /// several are joined into a copy. A span that is kept longer shows other bytes, but never faults.
    /// </summary>
    /// <exception cref="BusException">The payload has 2 GiB or more, or its memfd could not be delivered or mapped.</exception>
    public ReadOnlySpan<byte> Payload => PayloadViews.Read(Lease);

    /// <summary>The payload, decoded as UTF-8.</summary>
    public string Text => Encoding.UTF8.GetString(Payload);

    /// <summary>The parts of the payload, as they were sent.</summary>
    public IReadOnlyList<ReceivedPart> Parts
    {
        get
        {
            List<ReceivedPart> parts = [];
            foreach (Part part in new PartReader(Lease))
                parts.Add(new ReceivedPart(Lease, part));
            return parts;
        }
    }

    /// <summary>The topics that a signal was published with, or those of a D-Bus signal.</summary>
    public IReadOnlyList<string> Topics =>
        PayloadType == PayloadType.DBus ? DBusTopics.Decode(Payload) : TopicList.Decode(new PartReader(Lease).Topics);

    /// <summary>
    /// The descriptors that were passed, which the message owns. One is null if it was not delivered: the message was only
    /// peeked at, or this process has too many open files.
    /// </summary>
    public IReadOnlyList<SafeFileHandle?> Descriptors =>
        ItemReader.TryFind(Lease.Items, ItemType.Descriptors, out Item item)
            ? Array.ConvertAll(MemoryMarshal.Cast<byte, int>(item.Payload).ToArray(), Lease.HandleAt)
            : [];

    /// <summary>
    /// What the bus says about the sender, as far as <see cref="ConnectOptions.ReceiveMetadata"/> asked. A new copy each time.
    /// </summary>
    public Metadata Metadata => new(Lease.Items);

    /// <summary>What the bus reports, if the message is from the bus itself; otherwise null.</summary>
    public Notification? Notification =>
        PayloadType == PayloadType.Notification ? Notification.Parse(Lease.Items, ReplyCookie) : null;

    internal Lease Lease => Lease.Check(_lease, _version);

    /// <summary>The total length of all parts. Computing it maps none of them.</summary>
    internal ulong PayloadLength => ulong.CreateSaturating(PayloadViews.LengthOf(Lease));

    /// <summary>
    /// Tells who the sender was when it connected, which need not be who it was when it sent this. The connection asks the bus
    /// once for each sender and remembers the answer, so this needs no <see cref="ConnectOptions.ReceiveMetadata"/>.
    /// </summary>
    /// <returns>
    /// Null for a notification, or if <see cref="BusConnection.GetPeerInfo"/> had no credentials when it was asked: for example,
    /// the sender withholds them, is hidden by a custom endpoint, or had already left the bus.
    /// </returns>
    /// <exception cref="BusException">The bus could not be asked. The next call asks again.</exception>
    public CredentialsAtConnect? GetSenderAtConnect() =>
        Blocking.Result(Lease.Connection.GetCredentialsAtConnectAsync(Sender, blocking: true));

    /// <summary>
    /// Like <see cref="GetSenderAtConnect"/>, but never blocks. The message may be disposed as soon as this has returned its
    /// task.
    /// </summary>
    public ValueTask<CredentialsAtConnect?> GetSenderAtConnectAsync() =>
        Lease.Connection.GetCredentialsAtConnectAsync(Sender, blocking: false);

    /// <summary>Takes over one of the message's descriptors or memfds, so that disposing the message leaves it open.</summary>
    /// <returns><paramref name="handle"/>, which the caller must now dispose.</returns>
    public SafeFileHandle Detach(SafeFileHandle? handle)
    {
        ArgumentNullException.ThrowIfNull(handle);
        if (Array.IndexOf(Lease.Handles ?? [], handle) < 0)
            throw new ArgumentException("The handle did not come with this message.", nameof(handle));
        Lease.Views.Detach(handle);
        return handle;
    }

    /// <summary>
    /// Answers a call, as a rule without waiting for the bus; does nothing if the sender expects no reply. No caller can
    /// make this throw: a reply that cannot be delivered is reported by <see cref="BusConnection.ReplyFailed"/>, and its
    /// call fails at once.
    /// </summary>
    public void Reply(Payload payload = default, in SendOptions options = default)
    {
        if (CanBeAnswered)
            Lease.Connection.Reply(Lease, payload, options);
    }

    /// <summary>
    /// Like <see cref="Reply"/>, but never blocks. The message may be disposed as soon as this has returned its task.
    /// </summary>
    public ValueTask ReplyAsync(Payload payload = default, in SendOptions options = default) =>
        CanBeAnswered ? Lease.Connection.ReplyAsync(Lease, payload, options) : default;

    /// <summary>Frees the message. Disposing it again does nothing.</summary>
    public void Dispose() => _lease?.Lender.Return(_lease, _version);

    private bool CanBeAnswered => IsCall && Cookie != 0;
}
