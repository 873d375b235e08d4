namespace Kdbus.Protocol.DBus;

internal enum ArgumentMatchKind
{
    Exact,
    Path,
    Namespace,
}

internal sealed record ArgumentMatch(int Index, ArgumentMatchKind Kind, byte[] Value)
{
    public bool Passes(DBusMessage message)
    {
        ReadOnlySpan<byte> text = message.Arguments.TextAt(Index, out byte type);
        return Kind switch
        {
            ArgumentMatchKind.Exact => type == 's' && text.SequenceEqual(Value),
            ArgumentMatchKind.Namespace => type == 's' && DBusNames.IsInNamespace(text, Value, '.'),
            _ => type != 0 && (text.SequenceEqual(Value) || IsDirectoryOf(text, Value) || IsDirectoryOf(Value, text)),
        };
    }

    private static bool IsDirectoryOf(ReadOnlySpan<byte> directory, ReadOnlySpan<byte> path) =>
        directory.EndsWith((byte)'/') && path.StartsWith(directory);
}

/// <summary>A D-Bus match rule. A key that it does not have is null.</summary>
internal sealed class DBusMatchRule
{
    public DBusMessageType? Type { get; set; }

    public byte[]? Sender { get; set; }

    public byte[]? Destination { get; set; }

    public byte[]? Interface { get; set; }

    public byte[]? Member { get; set; }

    public byte[]? Path { get; set; }

    /// <summary>Whether <see cref="Path"/> came as <c>path_namespace</c>.</summary>
    public bool IsPathNamespace { get; set; }

    public bool Eavesdrops { get; set; }

    /// <summary>The conditions on arguments, ordered by index. Each index appears at most once.</summary>
    public ArgumentMatch[] Arguments { get; set; } = [];

    public bool IsSameAs(DBusMatchRule other) =>
        (Type, IsPathNamespace, Eavesdrops, Arguments.Length)
            == (other.Type, other.IsPathNamespace, other.Eavesdrops, other.Arguments.Length)
        && Sender.AsSpan().SequenceEqual(other.Sender) && Destination.AsSpan().SequenceEqual(other.Destination)
        && Interface.AsSpan().SequenceEqual(other.Interface) && Member.AsSpan().SequenceEqual(other.Member)
        && Path.AsSpan().SequenceEqual(other.Path)
        && Arguments.Zip(other.Arguments, (a, b) => (a.Index, a.Kind) == (b.Index, b.Kind) && a.Value.SequenceEqual(b.Value))
            .All(same => same);

    /// <summary>Tests all keys except sender and destination, for which the bus must resolve names.</summary>
    public bool PassesContent(DBusMessage message)
    {
        if ((Type is DBusMessageType type && type != message.Type)
            || (Member is not null && !message.Member.SequenceEqual(Member))
            || (Interface is not null && !message.Interface.SequenceEqual(Interface))
            || (Path is not null && !PassesPath(message.Path)))
        {
            return false;
        }
        foreach (ArgumentMatch argument in Arguments)
        {
            if (!argument.Passes(message))
                return false;
        }
        return true;
    }

    private bool PassesPath(ReadOnlySpan<byte> path) => IsPathNamespace
        ? !path.IsEmpty && (Path!.Length == 1 || DBusNames.IsInNamespace(path, Path, '/'))
        : path.SequenceEqual(Path);
}
