namespace Kdbus.DBus.Tests;

internal static class Signatures
{
    /// <summary>The complete types of a signature.</summary>
    public static IEnumerable<string> Split(string signature)
    {
        for (int start = 0, end = 0, depth = 0; end < signature.Length;)
        {
            char code = signature[end++];
            depth += code is '(' or '{' ? 1 : code is ')' or '}' ? -1 : 0;
            if (depth > 0 || code == 'a')
                continue;
            yield return signature[start..end];
            start = end;
        }
    }

    public static int AlignmentOf(char code) => code switch
    {
        'y' or 'g' or 'v' => 1,
        'n' or 'q' => 2,
        'x' or 't' or 'd' or '(' or '{' => 8,
        _ => 4,
    };
}
