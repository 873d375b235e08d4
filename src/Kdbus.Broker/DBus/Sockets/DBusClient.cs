using Kdbus.Broker.Clients;
using Kdbus.Broker.DBus.Driver;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Processes;
using Kdbus.Core.Accounting;
using Kdbus.Core.Collections;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Sockets;

/// <summary>
/// One client of the D-Bus transport: it authenticates, says Hello, and from then on is a connection like any other.
/// </summary>
internal sealed class DBusClient : Flushable, IEventSource, ITimerTarget, ISender
{
    private const int MaxUncharged = 16 * 1024;

    // The size of one read while several accounts are active. It holds about a hundred small messages, for which another
    // account may have to wait.
    private const int SharedReadLength = 8 * 1024;

    private readonly DBusMemory _memory;
    private readonly MessageReader _reader;
    private readonly SocketWriter _writer;
    private Authenticator? _authenticator;
    private LoopTimer? _helloTimeout;
    private IncomingDescriptors? _descriptors;
    private ExitWatch? _exitWatch;
    private SocketInbox? _inbox;
    private bool _getsCredentials = true;
    private bool _passesDescriptors;
    private bool _isClosing;
    private bool _hasLeft;

    public DBusClient(EventLoop loop, DBusMemory memory, BusDriver driver, ClientSocket socket)
        : base(loop)
    {
        (Socket, Bus, Driver, _memory) = (socket, driver.Bus, driver, memory);
        (_reader, _writer) = (new MessageReader(memory, this), new SocketWriter(loop, memory, this));
        (_authenticator, _helloTimeout) = (new Authenticator(this), new LoopTimer(loop, this));
    }

    public ClientSocket Socket { get; }

    public Bus Bus { get; }

    public BusDriver Driver { get; }

    public Account? ChargedAccount => Socket.Account;

    public bool IsServed => !_isClosing;

    public Identity Identity => Socket.Peer.Identity;

    public WaitToken WaitToken => new(_memory.Message.Serial);

    /// <summary>
    /// Takes over a socket whose first byte was a NUL. <paramref name="start"/> holds the bytes after that, which are too few
    /// to complete the authentication.
    /// </summary>
    public void Start(ReadOnlySpan<byte> start)
    {
        Socket.HandOver(this);
        _helloTimeout!.SetMilliseconds(Bus.DBusLimits.AuthTimeout);
        _authenticator!.Read(start);
        Read();
        if (_inbox is null && IsServed)
        {
            Write(hasSpace: false);
            Loop.ExpectEvent();
        }
    }

    /// <summary>
    /// Adds the metadata of the client. A stream does not say who wrote each message, so /proc is trusted only as far as it
    /// agrees with the credentials at connect.
    /// </summary>
    public void Describe(MetadataKinds wanted, MetadataSnapshot snapshot) =>
        Socket.Peer.Describe(Socket.Peer.Credentials, 0, wanted, snapshot);

    /// <summary>Logs why the client is disconnected, and closes it at the end of this round.</summary>
    public void Drop(string reason)
    {
        if (IsServed)
            Socket.LogDropped(reason, _inbox?.Owner);
        CloseLater();
    }

    /// <summary>Ends the client at the end of this round, since Core may be in the middle of something now.</summary>
    public void CloseLater()
    {
        _isClosing = true;
        FlushLater();
    }

    public void OnEvents(PollEvents events)
    {
        if ((events & PollEvents.Writable) != 0)
            Write(hasSpace: true);
        if ((events & ~PollEvents.Writable) != 0)
            Read();
    }

    public void OnTimer() => Drop("it did not authenticate and say Hello in time (auth_timeout)");

    public override void Flush()
    {
        IsFlushPending = false;
        if (!_hasLeft)
            Write(hasSpace: false);
        if (_isClosing)
            Close();
    }

    public void Close()
    {
        if (!Socket.IsOpen)
            return;
        (_isClosing, IsFlushPending) = (true, true);
        Leave();
        Socket.Close();
    }

    /// <summary>
    /// Validates and routes one whole message. <paramref name="storage"/> is the buffer that holds it, or null for the shared
    /// read buffer.
    /// </summary>
    public void OnMessage(ReadOnlyMemory<byte> bytes, SharedBuffer? storage)
    {
        string? fault = DBusParser.Parse(bytes.Span, out DBusFields fields, out int bodyStart)
            ?? (fields.UnixFds > (_descriptors?.Count ?? 0) ? "it counts more descriptors than came with it"
                : fields.UnixFds > Bus.DBusLimits.MaxMessageUnixFds
                    ? $"it has {fields.UnixFds} descriptors, and {Bus.DBusLimits.MaxMessageUnixFds} are allowed "
                        + "(max_message_unix_fds)"
                : null);
        if (fault is not null)
            Drop($"it sent an invalid message: {fault}");
        else if (_inbox is not null && Bus.DBusMatches.IsMonitor(_inbox.Owner))
            Drop("it sent a message, which a monitor must not");
        if (!IsServed)
            return;

        FileSet? files = fields.UnixFds > 0 ? _descriptors!.Take((int)fields.UnixFds) : null;
        bool isHello = _inbox is null;
        if (isHello && !TryJoin(fields))
        {
            files?.Release();
            return;
        }

        if (!isHello && _getsCredentials)
        {
            // Only native clients need credentials, and they slow each read. Turning them off sooner would delay the Hello.
            SocketOptions.PassCredentials(Socket.Socket, _getsCredentials = false);
        }

        (DBusMessage message, Envelope envelope) = (_memory.Message, _memory.Envelope);
        fields.Sender = _inbox!.Owner.UniqueName;
        message.Set(fields, bytes[bodyStart..], storage is null ? null : _memory.Pipes.Find(storage));
        envelope.Begin(message, storage, _inbox.Owner, Driver.ReplyDeadline);
        envelope.Files = files;
        SocketRouting.Route(envelope, this, isHello);
        if (envelope.Header.IsCall && !isHello)
            Loop.Coalescer.RecordCall(_inbox.Owner.Calls.Made.Count, Loop.Now);
        envelope.End();
        Driver.RunPending();
    }

    /// <summary>Gives up everything but the socket.</summary>
    private void Leave()
    {
        if (_hasLeft)
            return;
        _hasLeft = true;
        if (_inbox is not null)
            Bus.RemoveClient(_inbox.Owner);
        _helloTimeout?.Cancel();
        _exitWatch?.Close();
        _descriptors?.Close();
        _reader.Close();
        _writer.Close();
    }

    private void Write(bool hasSpace)
    {
        _writer.Write(hasSpace);
        _inbox?.OnWritten();
    }

    private void Read()
    {
        if (!IsServed)
            return;
        if (_reader.TrySplice())
        {
            _descriptors?.CheckUnclaimed();
            return;
        }

        Span<byte> rest = _reader.RestOfMessage;
        Span<byte> fresh = Loop.IsShared ? _memory.ReadBuffer.AsSpan(0, SharedReadLength) : _memory.ReadBuffer;
        SystemResult read = Socket.Receive(
            rest.IsEmpty ? fresh : rest,
            _passesDescriptors || _authenticator is not null ? _memory.ReadDescriptors : [],
            out Ancillary ancillary);
        if (read.Error == SystemError.WouldBlock)
            return;
        if (read.Failed || read.Count == 0)
        {
            // Leave at once, so that anyone who learns of the hang-up in another way finds the client's names released. Closing
            // the socket is slow, and can wait until this round's other clients have been served.
            Write(hasSpace: false);
            CloseLater();
            Leave();
            Socket.EndCharge();
            return;
        }

        if (ancillary.DescriptorCount > 0)
            TakeDescriptors(_memory.ReadDescriptors.AsSpan(0, ancillary.DescriptorCount));
        if (ancillary.LostDescriptors && _passesDescriptors)
            Drop("the broker has no room for the descriptors that it sent");
        else if (rest.IsEmpty)
            Consume(_memory.ReadBuffer.AsMemory(0, read.Count));
        else
            _reader.Advance(read.Count);
        _descriptors?.CheckUnclaimed();
    }

    private void TakeDescriptors(ReadOnlySpan<Descriptor> descriptors)
    {
        (_descriptors ??= new IncomingDescriptors(Loop, this)).Add(descriptors);

        // A client is tied to its process only once it passes its own socket. Any other client may fork and leave the
        // connection to its child.
        foreach (Descriptor descriptor in descriptors)
        {
            if (_exitWatch is null && UnixSocket.IsOtherEnd(descriptor, Socket.Socket)
                && (_exitWatch = ExitWatch.TryStart(Loop, Socket, this)) is null)
            {
                Drop("it passed its own socket, and its process has ended or cannot be watched");
            }
        }
    }

    private void Consume(ReadOnlyMemory<byte> bytes)
    {
        int consumed = 0;
        if (_authenticator is Authenticator authenticator)
        {
            consumed = authenticator.Read(bytes.Span);
            if (!authenticator.IsDone)
                return;
            (_authenticator, _passesDescriptors) = (null, authenticator.PassesDescriptors);
            if (!_passesDescriptors)
                _descriptors?.Close();
            if (!Bus.Access.MayConnect(Identity))
                CloseLater();
        }
        _reader.Consume(bytes[consumed..]);
    }

    /// <summary>Makes the connection if the first message is a Hello, and otherwise says why not.</summary>
    private bool TryJoin(in DBusFields fields)
    {
        Endpoint endpoint = Socket.Endpoint!;
        if (!fields.Destination.SequenceEqual(DBusNames.Bus) || !endpoint.IsAlive)
        {
            Drop(endpoint.IsAlive ? "it sent a message before Hello" : Refusal.NodeGone.Explain());
            return false;
        }
        if (fields is not { Type: DBusMessageType.MethodCall, Signature: [] } || !fields.Member.SequenceEqual("Hello"u8)
            || !(fields.Interface.IsEmpty || fields.Interface.SequenceEqual(DBusNames.Bus)))
        {
            return Refuse(
                fields.Serial,
                DBusErrors.AccessDenied("Client tried to send a message other than Hello without being registered"));
        }

        var connection = new Connection(endpoint, Identity, _passesDescriptors ? HelloFlags.AcceptDescriptors : HelloFlags.None)
        {
            Semantics = ConnectionSemantics.DBusSocket,
            IsPrivileged = endpoint.IsPrivilegedOverDBus(Identity),
            Metadata = new PeerMetadata { View = NamespaceInspector.BlindView, Describer = this, SendMask = MetadataKinds.All },
        };
        if (Bus.CheckRoomFor(connection) is var refusal and not Refusal.None)
        {
            Socket.LogIfOverLimit(refusal, null);
            return Refuse(fields.Serial, DBusErrors.Of(refusal));
        }

        _helloTimeout!.Cancel();
        _helloTimeout = null;
        connection.Inbox = _inbox = new SocketInbox(connection, this, _writer);
        Bus.AddClient(connection);
        return true;
    }

    private bool Refuse(uint serial, DBusError error)
    {
        SendUncharged(Driver.Sender.EncodeError(serial, error));
        return false;
    }

    /// <summary>Sends bytes before there is a connection whose quota they could be charged to.</summary>
    public void SendUncharged(ReadOnlySpan<byte> bytes)
    {
        if (_writer.QueuedBytes > MaxUncharged)
            Drop("it has not said Hello, and does not read the answers that it asks for");
        else
            _writer.Queue.Add(bytes);
        FlushLater();
    }
}
