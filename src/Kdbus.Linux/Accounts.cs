using System.Globalization;
using System.Runtime.InteropServices;

namespace Kdbus.Linux;

/// <summary>A user to run as. It has no name if the user database does not know its ID.</summary>
internal sealed record UserAccount(uint Id, uint Group, string? Name);

/// <summary>The user and group databases. A look-up may ask a server, and so block for any length of time.</summary>
internal static unsafe class Accounts
{
    private const uint NoGroup = 65534;
    private const int MaxBufferSize = 64 << 20;

    private delegate int LookUp(Entry* entry, byte* buffer, nuint length, void** found);

    /// <summary>Finds the ID of a user given by name or number.</summary>
    public static uint? FindUserId(string user) => ParseId(user) ?? FindUser(user)?.Id;

    /// <summary>Finds the ID of a group given by name or number.</summary>
    public static uint? FindGroupId(string group) =>
        ParseId(group) ?? Find((entry, buffer, length, found) => Libc.getgrnam_r(group, entry, buffer, length, found))?.Id;

    /// <summary>Finds a user by name or number. A number needs no entry in the database.</summary>
    public static UserAccount? FindUser(string user) => ParseId(user) is uint id
        ? Find((entry, buffer, length, found) => Libc.getpwuid_r(id, entry, buffer, length, found)) ?? new(id, NoGroup, null)
        : Find((entry, buffer, length, found) => Libc.getpwnam_r(user, entry, buffer, length, found));

    /// <summary>
    /// Permanently switches every thread to the user's IDs and groups. Without privilege this succeeds only for the current user.
    /// </summary>
    public static void SwitchToUser(string user)
    {
        string action = $"become the user {user}";
        UserAccount account = FindUser(user) ?? throw new IOException($"Cannot {action}: there is no such user");
        if (account.Id != 0 && account.Id == CurrentProcess.UserId && account.Id == CurrentProcess.EffectiveUserId)
            return;
        SystemResult.Of(account.Name is null ? Libc.setgroups(0, null) : Libc.initgroups(account.Name, account.Group))
            .OrThrow(action);
        SystemResult.Of(Libc.setresgid(account.Group, account.Group, account.Group)).OrThrow(action);
        SystemResult.Of(Libc.setresuid(account.Id, account.Id, account.Id)).OrThrow(action);
    }

    // The highest ID is refused, because to the kernel it means "leave the ID as it is".
    private static uint? ParseId(string text) =>
        uint.TryParse(text, NumberStyles.None, CultureInfo.InvariantCulture, out uint id) && id != uint.MaxValue ? id : null;

    private static UserAccount? Find(LookUp lookUp)
    {
        for (int length = 1024; length <= MaxBufferSize; length *= 4)
        {
            fixed (byte* buffer = new byte[length])
            {
                Entry entry = default;
                void* found = null;
                if ((SystemError)lookUp(&entry, buffer, (nuint)length, &found) != SystemError.OutOfRange)
                    return found is null ? null : new UserAccount(entry.Id, entry.Group, Marshal.PtrToStringUTF8(entry.Name));
            }
        }
        return null;
    }

    /// <summary>A <c>struct passwd</c>, or a <c>struct group</c>, which has its name and ID in the same places.</summary>
    [StructLayout(LayoutKind.Explicit, Size = 64)]
    private struct Entry
    {
        [FieldOffset(0)] public nint Name;
        [FieldOffset(16)] public uint Id;
        [FieldOffset(20)] public uint Group;
    }
}
