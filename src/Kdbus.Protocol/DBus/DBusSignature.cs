namespace Kdbus.Protocol.DBus;

/// <summary>D-Bus type signatures.</summary>
internal static class DBusSignature
{
    private const int MaxNesting = 32;

    /// <summary>Whether a signature consists of any number of complete types.</summary>
    public static bool IsValid(ReadOnlySpan<byte> signature)
    {
        while (!signature.IsEmpty && LengthOfFirst(signature) is > 0 and int length)
            signature = signature[length..];
        return signature.IsEmpty;
    }

    /// <summary>Returns the length of the first complete type, or 0 if there is none.</summary>
    public static int LengthOfFirst(ReadOnlySpan<byte> signature) => Measure(signature, 0, 0);

    /// <summary>Returns the size of a fixed-size type, or 0 for any other type.</summary>
    public static int FixedSizeOf(byte type) => (char)type switch
    {
        'y' => 1,
        'n' or 'q' => 2,
        'b' or 'i' or 'u' or 'h' => 4,
        'x' or 't' or 'd' => 8,
        _ => 0,
    };

    public static int AlignmentOf(byte type) => (char)type switch
    {
        's' or 'o' or 'a' => 4,
        '(' or '{' => 8,
        'g' or 'v' => 1,
        _ => FixedSizeOf(type),
    };

    public static bool IsText(byte type) => (char)type is 's' or 'o' or 'g';

    private static bool IsBasic(byte type) => IsText(type) || FixedSizeOf(type) > 0;

    private static int Measure(ReadOnlySpan<byte> signature, int arrays, int structs)
    {
        switch (signature)
        {
            case [byte type, ..] when IsBasic(type) || type == 'v':
                return 1;
            case [(byte)'a', (byte)'{', byte key, ..] when arrays < MaxNesting && structs < MaxNesting && IsBasic(key):
                int value = Measure(signature[3..], arrays + 1, structs + 1);
                return value > 0 && signature[(3 + value)..].StartsWith((byte)'}') ? 4 + value : 0;
            case [(byte)'a', ..] when arrays < MaxNesting:
                return Measure(signature[1..], arrays + 1, structs) is > 0 and int element ? 1 + element : 0;
            case [(byte)'(', ..] when structs < MaxNesting:
                int length = 1;
                while (Measure(signature[length..], arrays, structs + 1) is > 0 and int member)
                    length += member;
                return length > 1 && signature[length..].StartsWith((byte)')') ? length + 1 : 0;
            default:
                return 0;
        }
    }
}
