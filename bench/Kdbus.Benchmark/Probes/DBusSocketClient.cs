using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Benchmark.Probes;

/// <summary>Just enough of a D-Bus client to own names, add rules and exchange signals of 64 bytes.</summary>
internal sealed class DBusSocketClient : IDisposable
{
    public const string Interface = "org.example.Bench";

    private readonly StreamSocket _socket;
    private readonly DBusMessage _outgoing = new();
    private readonly DBusWriter _body = new();
    private readonly byte[] _buffer = new byte[1024];
    private uint _lastSerial;

    public DBusSocketClient(string busPath)
    {
        _socket = StreamSocket.Connect(busPath);
        string user = Convert.ToHexString(Encoding.ASCII.GetBytes($"{CurrentProcess.EffectiveUserId}"));
        _socket.Write(Encoding.ASCII.GetBytes($"\0AUTH EXTERNAL {user}\r\n"));
        while (Read(0, 1) is not [(byte)'\n'])
            continue;
        _socket.Write("BEGIN\r\n"u8);
        CallDriver("Hello"u8, []);
    }

    public void AddMatch(string rule)
    {
        _body.WriteText(rule);
        CallDriver("AddMatch"u8, "s"u8);
    }

    public void RequestName(string name)
    {
        _body.WriteText(name);
        _body.WriteUInt32(0);
        CallDriver("RequestName"u8, "su"u8);
    }

    public void Emit(ReadOnlySpan<byte> payload)
    {
        _body.WriteUInt32((uint)payload.Length);
        _body.WriteBytes(payload);
        Send(new DBusFields
        {
            Type = DBusMessageType.Signal,
            Path = "/org/example/Bench"u8,
            Interface = "org.example.Bench"u8,
            Member = "Tick"u8,
            Signature = "ay"u8,
        });
    }

    /// <summary>Waits for a signal, and returns its payload.</summary>
    public ReadOnlySpan<byte> ReceiveSignal() => Receive(out _)[sizeof(uint)..];

    public void Dispose() => _socket.Dispose();

    private void CallDriver(ReadOnlySpan<byte> member, ReadOnlySpan<byte> signature)
    {
        Send(new DBusFields
        {
            Type = DBusMessageType.MethodCall,
            Destination = DBusNames.Bus,
            Path = DBusNames.BusPath,
            Interface = DBusNames.Bus,
            Member = member,
            Signature = signature,
        });
        DBusFields answer;
        do
            Receive(out answer);
        while (answer.Type == DBusMessageType.Signal);
        if (answer.Type == DBusMessageType.Error)
            throw new IOException($"The bus refused the benchmark: {Encoding.UTF8.GetString(answer.ErrorName)}");
    }

    private void Send(DBusFields fields)
    {
        fields.Serial = ++_lastSerial;
        _outgoing.Set(fields, _body.Written);
        _outgoing.CopyTo(_buffer);
        _body.Reset();
        _socket.Write(_buffer.AsSpan(0, _outgoing.Length));
    }

    private ReadOnlySpan<byte> Receive(out DBusFields fields)
    {
        int length = (int)DBusParser.Measure(Read(0, DBusParser.PrefixLength)).GetValueOrDefault();
        ReadOnlySpan<byte> message = Read(DBusParser.PrefixLength, length);
        return DBusParser.Parse(message, out fields, out int bodyStart) is string fault
            ? throw new IOException($"The benchmark got a bad D-Bus message: {fault}")
            : message[bodyStart..];
    }

    /// <summary>Fills a part of the buffer, and returns the buffer up to the end of that.</summary>
    private ReadOnlySpan<byte> Read(int start, int end)
    {
        _socket.ReadExactly(_buffer.AsSpan(start..end));
        return _buffer.AsSpan(..end);
    }
}
