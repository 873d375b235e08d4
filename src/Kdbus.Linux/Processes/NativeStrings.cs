using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>Strings as exec takes them: a null-terminated array of C strings.</summary>
internal readonly unsafe struct NativeStrings : IDisposable
{
    public NativeStrings(IReadOnlyList<string> strings)
    {
        Pointers = (byte**)NativeMemory.AllocZeroed((nuint)strings.Count + 1, (nuint)sizeof(byte*));
        for (int i = 0; i < strings.Count; i++)
        {
            byte[] bytes = OsText.Encode(strings[i]);
            Pointers[i] = (byte*)NativeMemory.AllocZeroed((nuint)bytes.Length + 1);
            bytes.CopyTo(new Span<byte>(Pointers[i], bytes.Length));
        }
    }

    public byte** Pointers { get; }

    public void Dispose()
    {
        for (byte** next = Pointers; *next != null; next++)
            NativeMemory.Free(*next);
        NativeMemory.Free(Pointers);
    }
}
