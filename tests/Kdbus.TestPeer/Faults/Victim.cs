using System.Text;
using Kdbus.Linux;
using Kdbus.Protocol;
using Kdbus.Protocol.DBus;

namespace Kdbus.TestPeer;

internal enum VictimKind
{
    Native,
    Ioctl,
    DBus,
    AfBus,
    Publisher,
    Subscriber,
}

/// <summary>
/// A client that is going to be killed. It takes a name and sends "VICTIM SEQUENCE PADDING", some as calls and some with a
/// descriptor. Of the calls that come to it, it answers some and holds the others. Before each move it announces a step.
/// </summary>
internal sealed class Victim(int number, Action step, Action onSent)
{
    public const string NativeKeeper = "org.example.NativeKeeper";
    public const string SocketKeeper = "org.example.SocketKeeper";

    /// <summary>The stream that victims publish, one after another.</summary>
    public const string DyingStream = "org.example.Dying";

    /// <summary>The stream that victims subscribe to. Each sample is filled with the low byte of its number.</summary>
    public const string SteadyStream = "org.example.Steady";

    private readonly Random _random = new(number);
    private uint _serial;

    private string Name => $"org.example.Victim{number}";

    public void Live(VictimKind kind, string path, int messages)
    {
        Action<string, int> live = kind switch
        {
            VictimKind.Native => LiveNative,
            VictimKind.Ioctl => LiveIoctl,
            VictimKind.DBus => LiveDBus,
            VictimKind.Publisher => LivePublisher,
            VictimKind.Subscriber => LiveSubscriber,
            _ => LiveAfBus,
        };
        step();
        live(path, messages);
    }

    public static bool IsWhole(StreamSample sample) =>
        !sample.Payload.IsEmpty && !sample.Payload.ContainsAnyExcept((byte)sample.Number);

    /// <summary>Returns what a subscribing victim wants of a full queue.</summary>
    public static StreamOverflow OverflowOf(int victim) => (StreamOverflow)new Random(victim).Next(3);

    private bool OneIn(int count) => _random.Next(count) == 0;

    private void SendAll(int messages, Action<string> send, Action between)
    {
        for (int sequence = 0; sequence < messages; sequence++)
        {
            step();
            send($"{number} {sequence} {new string('x', OneIn(8) ? _random.Next(30_000) : 8)}");
            onSent();
            between();
        }
    }

    private void LiveNative(string path, int messages)
    {
        using var bus = BusConnection.Connect(path, new() { Lanes = true, AcceptDescriptors = true, Spin = false });
        using var file = SealedMemfd.Create("file"u8);
        step();
        bus.AcquireName(Name);
        SendAll(messages, Send, Serve);

        void Send(string text)
        {
            if (OneIn(3))
                bus.Call(NativeKeeper, text, new() { Descriptors = OneIn(4) ? [file] : null }).Dispose();
            else
                bus.Send(NativeKeeper, text, new() { WaitForRoom = true });
        }

        void Serve()
        {
            if (!bus.TryReceive(out Message call) || OneIn(3))
                return;
            step();
            call.Reply("answer");
            call.Dispose();
        }
    }

    private void LiveIoctl(string path, int messages)
    {
        RawHandle.Check(Files.Open(Files.WorkingDirectory, path, OpenFlags.ReadWrite, out Descriptor node));
        var handle = new RawHandle(node);
        step();
        handle.Hello(HelloFlags.AcceptDescriptors);
        step();
        handle.Run(Command.NameAcquire, default(CommandHeader), Name);
        SendAll(messages, Send, Serve);
        node.Close();

        void Send(string text)
        {
            var call = new MessageHeader
            {
                Flags = MessageFlags.ExpectReply,
                Cookie = ++_serial,
                DeadlineOrReplyCookie = long.MaxValue,
            };
            handle.Send(OneIn(3) ? call : default, NativeKeeper, text);
        }

        void Serve()
        {
            if (node.Poll(PollEvents.Readable, 0) == PollEvents.None)
                return;
            handle.Receive();
            step();
            if (!OneIn(3))
                handle.Reply("answer", withFiles: false);
        }
    }

    private void LiveAfBus(string path, int messages)
    {
        using var socket = new AfBusSocket();
        using var file = SealedMemfd.Create("file"u8);
        socket.Connect(path);
        step();

        // The master's word that we are joined.
        socket.ReceiveFrom(new byte[1]);
        SendAll(
            messages, text => socket.SendTo(AfBusAddress.Multicast(1), Encoding.UTF8.GetBytes(text), OneIn(8) ? [file] : null),
            step);
    }

    private void LivePublisher(string path, int messages)
    {
        using var bus = BusConnection.Connect(path, new() { Spin = false });
        step();
        var options = new PublisherOptions { MaxSampleSize = 1 << 15, History = _random.Next(3), AllowHoldBack = true };
        using StreamPublisher publisher = bus.CreatePublisher(DyingStream, options);
        SendAll(messages, Publish, () => { });

        void Publish(string text)
        {
            using StreamLoan loan = publisher.Loan(text.Length);
            step();
            Encoding.UTF8.GetBytes(text, loan.Payload);
            loan.Publish();
        }
    }

    /// <summary>Sends nothing. It holds up to four samples, and checks each when it lets go of it.</summary>
    private void LiveSubscriber(string path, int messages)
    {
        using var bus = BusConnection.Connect(path, new() { Spin = false });
        step();
        var options = new SubscriberOptions { Depth = _random.Next(1, 9), Overflow = OverflowOf(number) };
        using StreamSubscriber subscriber = bus.CreateSubscriber(SteadyStream, options);
        Queue<StreamSample> held = [];
        for (int received = 0; received < messages; received++)
        {
            step();
            held.Enqueue(subscriber.Receive());
            step();
            for (int kept = _random.Next(4); held.Count > kept;)
            {
                using StreamSample sample = held.Dequeue();
                if (!IsWhole(sample))
                    throw new InvalidDataException($"Sample {sample.Number} has changed while it was held.");
            }
        }
    }

    private void LiveDBus(string path, int messages)
    {
        UnixSocket.Create(blocking: true, out Descriptor socket).OrThrow("make a socket");
        Memfd.Create("file", 0, out Descriptor file).OrThrow("make a memfd");
        UnixSocket.Connect(socket, path).OrThrow("connect");
        WriteInTwo("\0AUTH EXTERNAL\r\nDATA\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n"u8, []);
        Read("DATA\r\nOK \r\nAGREE_UNIX_FD\r\n".Length + 32);
        Call("org.freedesktop.DBus"u8, "Hello"u8, ""u8, null, []);
        Call("org.freedesktop.DBus"u8, "RequestName"u8, "su"u8, Name, []);
        byte[] keeper = Encoding.UTF8.GetBytes(SocketKeeper);
        SendAll(messages, text => Call(keeper, "Note"u8, "s"u8, text, OneIn(8) ? [file] : []), Serve);
        Descriptor.CloseAll([socket, file]);

        // Its next message waits for the answer to this one, so that no queue fills up.
        void Serve()
        {
            for (uint awaited = _serial; ;)
            {
                byte[] prefix = Read(DBusParser.PrefixLength);
                byte[] bytes = [.. prefix, .. Read((int)DBusParser.Measure(prefix) - prefix.Length)];
                DBusParser.Parse(bytes, out DBusFields got, out _);
                if (got.ReplySerial == awaited)
                    return;
                var answer = new DBusFields { Type = DBusMessageType.MethodReturn, Destination = got.Sender };
                if (got.Type == DBusMessageType.MethodCall && !OneIn(3))
                    Write(answer with { ReplySerial = got.Serial }, default, []);
            }
        }

        void Call(ReadOnlySpan<byte> to, ReadOnlySpan<byte> member, ReadOnlySpan<byte> types, string text, Descriptor[] files)
        {
            var body = new DBusWriter();
            if (text is not null)
                body.WriteText(text);
            if (types.EndsWith("u"u8))
                body.WriteUInt32(0);
            var fields = new DBusFields { Type = DBusMessageType.MethodCall, Path = DBusNames.BusPath, Destination = to };
            Write(fields with { Member = member, Signature = types }, body.Written, files);
        }

        void Write(DBusFields fields, ReadOnlyMemory<byte> body, Descriptor[] files)
        {
            var message = new DBusMessage();
            message.Set(fields with { Serial = ++_serial, UnixFds = (uint)files.Length }, body);
            byte[] bytes = new byte[message.Length];
            message.CopyTo(bytes);
            WriteInTwo(bytes, files);
        }

        void WriteInTwo(ReadOnlySpan<byte> bytes, Descriptor[] files)
        {
            int cut = _random.Next(1, bytes.Length);
            step();
            SocketIo.Send(socket, bytes[..cut], files).OrThrow("send");
            step();
            socket.Write(bytes[cut..]).OrThrow("send");
        }

        byte[] Read(int length)
        {
            byte[] bytes = new byte[length];
            for (int filled = 0; filled < length;)
            {
                int count = socket.Read(bytes.AsSpan(filled)).OrThrow("read");
                filled += count > 0 ? count : throw new EndOfStreamException("The bus hung up.");
            }
            return bytes;
        }
    }
}
