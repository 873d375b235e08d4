using System.Runtime.InteropServices;
using System.Text;

namespace Kdbus;

/// <summary>
/// What the bus vouches for about a peer. A value is null if it was not asked for, or the bus does not have it.
/// </summary>
public sealed class Metadata
{
    private readonly List<OwnedName> _names = [];

    internal Metadata(ReadOnlySpan<byte> items)
    {
        foreach (Item item in new ItemReader(items))
            Read(item);
    }

    /// <summary>When the bus took the message.</summary>
    public Timestamp? Timestamp { get; private set; }

    /// <summary>User and group IDs.</summary>
    public Credentials? Credentials { get; private set; }

    /// <summary>Process, thread and parent process IDs.</summary>
    public ProcessIds? ProcessIds { get; private set; }

    /// <summary>Supplementary groups.</summary>
    public IReadOnlyList<ulong>? Groups { get; private set; }

    /// <summary>The well-known names that the peer owns, oldest first; empty if they were not asked for.</summary>
    public IReadOnlyList<OwnedName> Names => _names;

    /// <summary>The name of the sending thread.</summary>
    public string? ThreadName { get; private set; }

    /// <summary>The name of the process.</summary>
    public string? ProcessName { get; private set; }

    /// <summary>The path of the executable.</summary>
    public string? Executable { get; private set; }

    /// <summary>The program and its arguments.</summary>
    public IReadOnlyList<string>? CommandLine { get; private set; }

    /// <summary>The control group.</summary>
    public string? ControlGroup { get; private set; }

    /// <summary>The capability sets.</summary>
    public Capabilities? Capabilities { get; private set; }

    /// <summary>The label given by a security module.</summary>
    public string? SecurityLabel { get; private set; }

    /// <summary>The audit session and login user.</summary>
    public AuditInfo? Audit { get; private set; }

    /// <summary>The description that the peer gave when it connected.</summary>
    public string? Description { get; private set; }

    private static string Text(Item item) => Encoding.UTF8.GetString(item.Text);

    private void Read(Item item)
    {
        switch (item.Type)
        {
            case ItemType.Timestamp: Timestamp = item.As<Timestamp>(); break;
            case ItemType.Credentials: Credentials = item.As<Credentials>(); break;
            case ItemType.ProcessIds: ProcessIds = item.As<ProcessIds>(); break;
            case ItemType.Groups: Groups = MemoryMarshal.Cast<byte, ulong>(item.Payload).ToArray(); break;
            case ItemType.OwnedName: _names.Add(OwnedName.Parse(item)); break;
            case ItemType.ThreadName: ThreadName = Text(item); break;
            case ItemType.ProcessName: ProcessName = Text(item); break;
            case ItemType.Executable: Executable = Text(item); break;
            case ItemType.CommandLine: CommandLine = Text(item).Split('\0'); break;
            case ItemType.ControlGroup: ControlGroup = Text(item); break;
            case ItemType.Capabilities: Capabilities = Kdbus.Capabilities.From(item.As<CapabilitySets>()); break;
            case ItemType.SecurityLabel: SecurityLabel = Text(item); break;
            case ItemType.Audit: Audit = item.As<AuditInfo>(); break;
            case ItemType.Description: Description = Text(item); break;
        }
    }
}

/// <summary>A well-known name, and how a connection holds it.</summary>
/// <param name="Name">The name.</param>
/// <param name="Flags">The flags it was acquired with, and whether the connection is a waiter or an activator.</param>
public readonly record struct OwnedName(string Name, NameFlags Flags)
{
    internal static OwnedName Parse(Item item) => new(Encoding.UTF8.GetString(item.Text[sizeof(ulong)..]), item.As<NameFlags>());
}

/// <summary>The capability sets of a process, with bit N for capability N.</summary>
/// <param name="LastCapability">The highest capability that the kernel knows.</param>
/// <param name="Inheritable">The inheritable set.</param>
/// <param name="Permitted">The permitted set.</param>
/// <param name="Effective">The effective set.</param>
/// <param name="Bounding">The bounding set.</param>
public readonly record struct Capabilities(
    uint LastCapability, ulong Inheritable, ulong Permitted, ulong Effective, ulong Bounding)
{
    internal static Capabilities From(CapabilitySets sets) =>
        new(sets.LastCapability, sets.Inheritable, sets.Permitted, sets.Effective, sets.Bounding);
}
