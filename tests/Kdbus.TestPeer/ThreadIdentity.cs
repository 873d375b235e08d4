using System.Globalization;
using System.Runtime.InteropServices;
using Kdbus.Linux;

namespace Kdbus.TestPeer;

/// <summary>Changes the IDs of the calling thread alone. The wrappers in libc would change those of every thread.</summary>
internal static unsafe class ThreadIdentity
{
    private static bool IsX64 => RuntimeInformation.ProcessArchitecture == Architecture.X64;

    /// <summary>Takes the real, effective and saved IDs.</summary>
    public static void SetUsers(string[] ids) => Call(IsX64 ? 117 : 147, Parse(ids[0]), Parse(ids[1]), Parse(ids[2]));

    /// <inheritdoc cref="SetUsers"/>
    public static void SetGroups(string[] ids) => Call(IsX64 ? 119 : 149, Parse(ids[0]), Parse(ids[1]), Parse(ids[2]));

    /// <summary>Makes this the only supplementary group.</summary>
    public static void JoinGroup(string id)
    {
        int group = Parse(id);
        Call(IsX64 ? 116 : 159, 1, (nint)(&group), 0);
    }

    private static int Parse(string id) => int.Parse(id, CultureInfo.InvariantCulture);

    private static void Call(long number, nint first, nint second, nint third) =>
        SystemResult.Of(Libc.syscall(number, first, second, third, 0, 0, 0)).OrThrow("change the thread's IDs");
}
