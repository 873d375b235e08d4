namespace Kdbus.Protocol.DBus;

/// <summary>Steps through the arguments of a valid body.</summary>
internal ref struct DBusArguments(ReadOnlySpan<byte> body, bool isBigEndian, ReadOnlySpan<byte> signature)
{
    /// <summary>Stands at the start of the current argument.</summary>
    public DBusReader Reader = new(body, isBigEndian);

    /// <summary>The types of the current argument and those after it.</summary>
    public ReadOnlySpan<byte> Types { get; private set; } = signature;

    public void Skip() => Types = Types[Reader.CheckValue(Types)..];

    /// <summary>Finds an argument that is a string or an object path. The type is 0 if it is neither, or missing.</summary>
    public readonly ReadOnlySpan<byte> TextAt(int index, out byte type)
    {
        DBusArguments rest = this;
        for (int i = 0; i < index && !rest.Types.IsEmpty; i++)
            rest.Skip();
        type = rest.Types is [(byte)'s' or (byte)'o', ..] ? rest.Types[0] : (byte)0;
        return type == 0 ? default : rest.Reader.ReadText();
    }
}
