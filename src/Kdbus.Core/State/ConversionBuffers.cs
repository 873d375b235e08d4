using Kdbus.Core.Resources;
using Kdbus.Protocol.DBus;

namespace Kdbus.Core.State;

/// <summary>
/// Holds the converted form of an <see cref="Envelope"/>. As an <see cref="IClientMemory"/>, it lets a D-Bus message be read as
/// if it were a vec.
/// </summary>
internal sealed class ConversionBuffers : IClientMemory
{
    /// <summary>The kdbus items that were made for <see cref="Source"/>.</summary>
    public ItemBuffer Items { get; } = new();

    public DBusMessage? Source { get; set; }

    /// <summary>The D-Bus message that was found in a kdbus payload.</summary>
    public DBusMessage Parsed { get; } = new();

    public bool TryRead(ulong address, Span<byte> destination)
    {
        Source!.CopyTo(destination);
        return true;
    }
}
