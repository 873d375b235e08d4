using System.Text;
using Kdbus.Core.Commands;
using Kdbus.Core.Identities;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Core.Tests;

/// <summary>A thread that issues commands. Structs lie at low addresses, and a fixed pattern at <see cref="Data"/>.</summary>
internal sealed class FakeProcess(FakeHost host, uint user) : ICaller
{
    public const ulong Data = 0x1000_0000, Unmapped = 0x2000_0000, KernelSpace = 1UL << 63;
    public const int FirstInstalled = 100;

    public static readonly UserNamespace RootNamespace = new(new NamespaceId(1), new UserId(0), null);

    private static readonly (MetadataKinds Kind, ItemType Type, byte[] Text)[] Texts =
    [
        .. new[] { "SecurityLabel", "ControlGroup", "Executable", "ProcessName", "ThreadName" }
            .Select(kind => (Enum.Parse<MetadataKinds>(kind), Enum.Parse<ItemType>(kind), Encoding.ASCII.GetBytes(kind))),
        (MetadataKinds.CommandLine, ItemType.CommandLine, "prog\0--arg"u8.ToArray()),
    ];

    private byte[] _memory = [];

    public Identity Identity { get; set; } = new(new(user), new(user), new(user + 1), [new(50), new(51)], false);

    public NamespaceView View { get; set; } = new() { UserNamespace = RootNamespace, Root = new RootId(1, 1) };

    public NestedPid Pid { get; set; } = new(700);

    public bool ShouldAttest { get; set; }

    public bool WaitsForRoom { get; set; }

    public WaitToken WaitToken { get; set; } = new(1);

    public ulong? InterruptedCookie { get; set; }

    public bool IsReadOnly { get; set; }

    public int FreeDescriptors { get; set; } = int.MaxValue;

    /// <summary>For each descriptor received, the sender's number for it.</summary>
    public List<int> Installed { get; } = [];

    public int TimesDescribed { get; private set; }

    public static byte[] Pattern(int length) => [.. Enumerable.Range(0, length).Select(i => (byte)((i % 251) + 1))];

    public void Store(ulong address, byte[] bytes)
    {
        Array.Resize(ref _memory, Math.Max(_memory.Length, (int)address + bytes.Length));
        bytes.CopyTo(_memory, (int)address);
    }

    public ulong WordAt(ulong address, int index) => BitConverter.ToUInt64(_memory, (int)address + (8 * index));

    public bool TryRead(ulong address, Span<byte> destination)
    {
        if (address is >= Data and < Unmapped)
        {
            for (int i = 0; i < destination.Length; i++)
                destination[i] = (byte)(((address - Data + (ulong)i) % 251) + 1);
            return true;
        }
        if (address == 0 || address + (ulong)destination.Length > (ulong)_memory.Length)
            return false;
        _memory.AsSpan((int)address, destination.Length).CopyTo(destination);
        return true;
    }

    public bool TryWrite(ulong address, ReadOnlySpan<byte> source) =>
        !IsReadOnly && source.TryCopyTo(_memory.AsSpan((int)address));

    public bool IsAddressable(ulong address, ulong size) => address < KernelSpace;

    public Refusal Import(int descriptor, out FileToken file)
    {
        bool isOpen = descriptor is >= 0 and not Fd.Closed;
        file = isOpen ? host.Duplicate(descriptor) : default;
        return isOpen ? Refusal.None : Refusal.BadDescriptor;
    }

    public int Install(FileSet files, FileToken file)
    {
        if (Installed.Count >= FreeDescriptors)
            return -1;
        Installed.Add(host.Files[file]);
        return FirstInstalled + Installed.Count - 1;
    }

    public Refusal SetCancelDescriptor(int descriptor) =>
        descriptor == Fd.Closed ? Refusal.BadDescriptor : descriptor == Fd.Disk ? Refusal.NotPollable : Refusal.None;

    public bool TryResumeCall(ulong cookie) => cookie == InterruptedCookie;

    public NamespaceView CaptureView() => View;

    public bool TryFindProcess(ulong id, out NestedPid pid)
    {
        pid = Pid;
        return (int)id == Pid.In(View.PidNamespace);
    }

    public void Describe(MetadataKinds wanted, MetadataSnapshot facts)
    {
        TimesDescribed++;
        facts.Known |= wanted;
        (uint uid, uint gid) = (Identity.EffectiveUser.Value, Identity.EffectiveGroup.Value);
        if ((wanted & MetadataKinds.Credentials) != 0)
            facts.Credentials = new Credentials(Identity.User.Value, uid, uid, uid, gid, gid, gid, gid);
        (facts.Process, facts.Thread, facts.Parent) = (Pid, Pid with { Id = Pid.Id + 1 }, new NestedPid(1));
        if ((wanted & MetadataKinds.Groups) != 0)
            facts.Groups.AddRange(Identity.Groups);
        (facts.Capabilities, facts.CapabilityHolder) = (new(40, 1, 2, 3, 4), (View.UserNamespace, Identity.EffectiveUser));
        (facts.Audit, facts.Root) = (new AuditInfo(9, uid), View.Root);
        foreach ((MetadataKinds kind, ItemType type, byte[] text) in Texts)
        {
            if ((wanted & kind) != 0)
                facts.AddText(kind, type, text);
        }
    }
}
