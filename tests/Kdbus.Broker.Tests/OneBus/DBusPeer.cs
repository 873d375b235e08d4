using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Tests;

/// <summary>A D-Bus client on a socket, driven step by step.</summary>
internal sealed class DBusPeer : IDisposable
{
    private readonly Queue<DBusBytes> _unread = new();
    private readonly Queue<Descriptor> _descriptors = new();
    private Descriptor _socket;
    private uint _serial;

    public DBusPeer(string path) : this(new RawSocket(path).Descriptor)
    {
    }

    public DBusPeer(Descriptor connected)
    {
        _socket = connected;
        _socket.Write("\0AUTH EXTERNAL\r\nDATA\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n"u8);
        Read("DATA\r\nOK \r\nAGREE_UNIX_FD\r\n".Length + 32);
        Name = Ask("Hello").Arguments[0];
        Assert.Equal($"NameAcquired({Name})", $"{Next()}");
    }

    public string Name { get; }

    public uint Send(DBusBytes message, params Descriptor[] descriptors)
    {
        byte[] bytes = (message with { Serial = ++_serial, Descriptors = (uint)descriptors.Length }).ToArray();
        _socket.WaitUntilWritable();
        SocketIo.Send(_socket, bytes.AsSpan(0, 1), descriptors).OrThrow("send");
        for (int sent = 1; sent < bytes.Length;)
            sent += _socket.Write(bytes.AsSpan(sent)).OrThrow("send");
        return _serial;
    }

    /// <summary>Sends, and waits for the answer. What comes meanwhile is kept for <see cref="Next"/>.</summary>
    public DBusBytes Call(DBusBytes message)
    {
        uint serial = Send(message);
        DBusBytes answer;
        while ((answer = ReadMessage()).ReplySerial != serial)
            _unread.Enqueue(answer);
        return answer;
    }

    public DBusBytes Ask(string member, params string[] arguments) => Call(DBusBytes.Call(DBusBytes.Bus, member, arguments));

    public DBusBytes RequestName(string name)
    {
        DBusBytes answer = Call(DBusBytes.Call(DBusBytes.Bus, "RequestName", name) with { Number = 0 });
        if (answer.Number == 1)
            Assert.Contains($"NameAcquired({name})", Drain());
        return answer;
    }

    public DBusBytes Next() => _unread.TryDequeue(out DBusBytes message) ? message : ReadMessage();

    /// <summary>All that the bus has for this peer by now.</summary>
    public string[] Drain()
    {
        Ask("GetId");
        string[] messages = [.. _unread.Select(message => $"{message}")];
        _unread.Clear();
        return messages;
    }

    public string ReadDescriptor()
    {
        Descriptor descriptor = _descriptors.Dequeue();
        string text = File.ReadAllText(Files.PathOf(descriptor));
        descriptor.Close();
        return text;
    }

    public bool HasNext(int milliseconds) =>
        _unread.Count > 0 || _socket.Poll(PollEvents.Readable, milliseconds) != PollEvents.None;

    public void CloseDescriptors()
    {
        while (_descriptors.TryDequeue(out Descriptor descriptor))
            descriptor.Close();
    }

    public void Dispose()
    {
        UnixSocket.ShutDown(_socket);
        _socket.Close();
        _socket = Descriptor.None;
    }

    private DBusBytes ReadMessage()
    {
        byte[] prefix = Read(DBusParser.PrefixLength);
        return DBusBytes.Parse([.. prefix, .. Read((int)DBusParser.Measure(prefix) - prefix.Length)]);
    }

    private byte[] Read(int length)
    {
        byte[] bytes = new byte[length];
        var descriptors = new Descriptor[16];
        for (int filled = 0; filled < length;)
        {
            Patience.Until(() => _socket.Poll(PollEvents.Readable, 1000) != PollEvents.None, "the bus sends something");
            int count = SocketIo.Receive(_socket, bytes.AsSpan(filled), descriptors, out Ancillary ancillary).OrThrow("read");
            filled += count > 0 ? count : throw new EndOfStreamException("The bus hung up.");
            Array.ForEach(descriptors[..ancillary.DescriptorCount], _descriptors.Enqueue);
        }
        return bytes;
    }
}
