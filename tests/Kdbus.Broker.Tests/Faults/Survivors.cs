using System.Text;
using Kdbus.Protocol.DBus;
using Kdbus.TestPeer;

namespace Kdbus.Broker.Tests.Faults;

/// <summary>The clients that victims talk to, one on each transport. They keep a ledger, and call their senders back.</summary>
internal sealed class Survivors : IDisposable
{
    private readonly BusConnection _native;
    private readonly DBusPeer _socket;
    private readonly AfBusSocket _master;
    private readonly AfBusSocket _listener = new();
    private readonly AfBusSocket _listenersLink;
    private readonly CancellationTokenSource _ending = new();
    private readonly Task[] _work;

    public Survivors(string domain, string afBusPath)
    {
        string bus = DomainLocation.UserBusIn(domain);
        _native = BusConnection.Connect(bus, new() { Lanes = true, AcceptDescriptors = true });
        _native.AcquireName(Victim.NativeKeeper);
        _socket = new DBusPeer(bus);
        _socket.RequestName(Victim.SocketKeeper);
        _master = new AfBusSocket(domainPath: domain);
        _master.Bind(afBusPath);
        _master.Listen();
        _listener.Connect(afBusPath);
        _listenersLink = _master.Accept();
        _listenersLink.AddAddress(new AfBusAddress(1, 1));
        _listenersLink.Join();
        Streams = new SurvivingStreams(_native);
        Action[] work =
        [
            KeepNative, KeepSocket, Admit, KeepPackets, () => Streams.Publish(_ending.Token),
            () => Streams.ReadSurvivor(_ending.Token), () => Streams.ReadVictims(Ledger, _ending.Token),
        ];
        _work = Array.ConvertAll(work, OnThread);
    }

    public Ledger Ledger { get; } = new();

    public SurvivingStreams Streams { get; }

    public static Task OnThread(Action work) => Task.Factory.StartNew(work, TaskCreationOptions.LongRunning);

    /// <summary>Throws what a survivor has found wrong.</summary>
    public void Check()
    {
        foreach (Task work in _work.Where(work => work.IsCompleted))
            work.GetAwaiter().GetResult();
    }

    public void Dispose()
    {
        _ending.Cancel();
        SpinWait.SpinUntil(() => _work.All(work => work.IsCompleted), Patience.Limit);
        Streams.Dispose();
        Array.ForEach<IDisposable>([_native, _socket, _listener, _listenersLink, _master, _ending], part => part.Dispose());
    }

    // Few enough that a victim's queue always has room for them.
    private static bool IsCalledBack((int Sender, int Sequence) note) =>
        note is { Sender: >= 0, Sequence: < 40 } && note.Sequence % 4 == 1;

    private void KeepNative()
    {
        using var file = SealedMemfd.Create("file"u8);
        while (true)
        {
            using Message message = _native.Receive(_ending.Token);
            Assert.Equal(0UL, _native.DroppedMessages);
            if (message.Notification is not null)
            {
                Ledger.Close("native", Assert.IsType<ReplyDead>(message.Notification).Cookie, "dead");
                continue;
            }
            if (message.ReplyCookie != 0)
            {
                Ledger.Close("native", message.ReplyCookie, "answered");
                continue;
            }

            (int Sender, int Sequence) note = Ledger.Receive(message.Text);
            if (IsCalledBack(note))
                CallBack(message.Sender, new() { Descriptors = note.Sequence % 16 == 1 ? [file] : null });
            if (message.IsCall)
                message.Reply("noted");
        }
    }

    private void CallBack(ConnectionId victim, SendOptions options)
    {
        try
        {
            options = options with { ExpectReply = true, Timeout = TimeSpan.FromHours(1) };
            Ledger.Open("native", _native.Send(victim, "call", options));
        }
        catch (BusException error) when (error.Errno is Errno.ENXIO or Errno.ECONNRESET)
        {
            // It is gone already, and that is this call's outcome.
        }
    }

    private void KeepSocket()
    {
        Memfd.Create("file", 0, out Descriptor file).OrThrow("make a memfd");
        using var owner = new Microsoft.Win32.SafeHandles.SafeFileHandle(file.Number, ownsHandle: true);
        HashSet<uint> answers = [];
        while (!_ending.IsCancellationRequested)
        {
            if (!_socket.HasNext(milliseconds: 100))
                continue;
            DBusBytes message = _socket.Next();

            // As on dbus-daemon, an answer to somebody who has died earns an error.
            if (message.Type == DBusMessageType.Error && answers.Remove(message.ReplySerial))
                continue;
            if (message.Type != DBusMessageType.MethodCall)
            {
                Assert.Contains(message.Error, (string[])["", "NoReply", "ServiceUnknown", "NameHasNoOwner"]);
                Ledger.Close("socket", message.ReplySerial, message.Error == "" ? "answered" : "dead");
                continue;
            }
            _socket.CloseDescriptors();
            if (IsCalledBack(Ledger.Receive(message.Arguments[0])))
                Ledger.Open("socket", _socket.Send(DBusBytes.Call(message.Sender, "Call"), file));
            answers.Add(_socket.Send(message.Answer()));
        }
    }

    private void Admit()
    {
        while (true)
        {
            using AfBusSocket client = _master.Accept(_ending.Token);
            try
            {
                client.Join();
                client.SendTo(AfBusAddress.Master, [0]);
                Assert.True(client.ReceiveFrom(new byte[1], cancellationToken: _ending.Token).IsEndOfStream);
            }
            catch (BusException error) when (error.Errno is Errno.EPIPE or Errno.ECONNRESET or Errno.ENOTCONN)
            {
                // It died on its way in.
            }
        }
    }

    private void KeepPackets()
    {
        for (byte[] buffer = new byte[1 << 16]; ;)
        {
            AfBusPacket packet = _listener.ReceiveFrom(buffer, cancellationToken: _ending.Token);
            Ledger.Receive(Encoding.UTF8.GetString(buffer, 0, packet.Length));
            foreach (var file in packet.Descriptors)
                file.Dispose();
        }
    }
}
