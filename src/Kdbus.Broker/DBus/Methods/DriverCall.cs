using System.Text;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.DBus.Methods;

/// <summary>A copy of one message to the driver, with the means to read its arguments and to answer it.</summary>
internal sealed class DriverCall(DriverState driver, Connection caller, DBusMessage message, bool wantsReply) : IDriverWork
{
    private readonly byte[] _body = message.Body.ToArray();
    private readonly bool _isBigEndian = message.IsBigEndian;
    private readonly uint _serial = message.Serial;
    private int _position;

    public DriverState Driver { get; } = driver;

    public Bus Bus => Driver.Bus;

    public Connection Caller { get; } = caller;

    /// <summary>
    /// Whether the call has no destination, and so is meant for the other end of the socket and not for the bus.
    /// </summary>
    public bool IsPeerToPeer { get; } = message.Destination.IsEmpty;

    /// <summary>
    /// The object path, or null for that of the bus, which nearly every call has. A longer path is cut short, since the driver
    /// treats all of those alike.
    /// </summary>
    public byte[]? OtherPath { get; } = message.Path.SequenceEqual(DBusNames.BusPath)
        ? null
        : [.. message.Path[..Math.Min(message.Path.Length, DBusNames.BusPath.Length + 1)]];

    public string Interface { get; } =
        message.Interface.SequenceEqual(DBusNames.Bus) ? DriverInterfaces.Main : Encoding.ASCII.GetString(message.Interface);

    public string Member { get; } = message.Member.SequenceEqual("Hello"u8) ? "Hello" : Encoding.ASCII.GetString(message.Member);

    public string Signature { get; } = Encoding.ASCII.GetString(message.Signature);

    /// <summary>The signature of the reply. It is set once the method has been found.</summary>
    public string ReturnSignature { get; set; } = "";

    /// <summary>What to keep of this call in order to answer it later.</summary>
    public PendingCall Pending => new(Caller, _serial, Member, AcceptsError, ExpectsReturn);

    private bool AcceptsError { get; } = wantsReply;

    private bool ExpectsReturn { get; } = wantsReply && (message.Flags & DBusFlags.NoReplyExpected) == 0;

    public void Run() => DriverInterfaces.Run(this);

    public byte[] ReadBytes() => Read((ref DBusReader reader) => reader.ReadText().ToArray());

    public string ReadString() => Encoding.UTF8.GetString(ReadBytes());

    public uint ReadUInt32() => Read((ref DBusReader reader) => reader.ReadUInt32());

    /// <summary>
    /// Reads an array of strings, or with <paramref name="arePairs"/> an <c>a{ss}</c> as keys and values in turn.
    /// </summary>
    public List<string> ReadStrings(bool arePairs = false) => Read((ref DBusReader reader) =>
    {
        List<string> strings = [];
        for (int end = reader.BeginArray(arePairs ? (byte)'{' : (byte)'s'); reader.IsBefore(end);)
        {
            reader.Align(arePairs && strings.Count % 2 == 0 ? 8 : 4);
            strings.Add(Encoding.UTF8.GetString(reader.ReadText()));
        }
        return strings;
    });

    /// <summary>
    /// Sends the reply. Returns null, which a method returns for success, or an error if the reply is too long.
    /// </summary>
    public DBusError? Return(Action<DBusWriter>? write = null) => Return(write, static (body, write) => write?.Invoke(body));

    public DBusError? Return(uint value) => Return(value, static (body, value) => body.WriteUInt32(value));

    public DBusError? Return(byte[] text) => Return(text, static (body, text) => body.WriteText(text));

    public DBusError? Return(IEnumerable<byte[]> strings) => Return(body => body.WriteStrings(strings));

    public void Fail(DBusError error) => Driver.Sender.Fail(Pending, error);

    private DBusError? Return<T>(T value, Action<DBusWriter, T> write)
    {
        if (!ExpectsReturn)
            return null;
        DBusWriter body = Driver.Sender.BeginBody();
        write(body, value);

        // A client disconnects when it receives an array that is longer than the specification allows.
        if (body.Length > DBusReader.MaxArraySize)
            return DBusErrors.LimitsExceeded($"The answer is longer than the {DBusReader.MaxArraySize} bytes of a D-Bus array");
        Span<byte> signature = stackalloc byte[ReturnSignature.Length];
        Encoding.ASCII.GetBytes(ReturnSignature, signature);
        Driver.Sender.SendReturn(Caller, _serial, signature);
        return null;
    }

    private T Read<T>(ReadValue<T> read)
    {
        var reader = new DBusReader(_body, _isBigEndian, _position);
        T value = read(ref reader);
        _position = reader.Position;
        return value;
    }

    private delegate T ReadValue<T>(ref DBusReader reader);
}
