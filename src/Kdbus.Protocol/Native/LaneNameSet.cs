using System.Numerics;
using System.Runtime.CompilerServices;

namespace Kdbus.Protocol.Native;

/// <summary>Some of the names that a lane carries in one direction. Bit 0 stands for the name with the number 1.</summary>
internal readonly record struct LaneNameSet(uint Bits)
{
    /// <summary>How many names a lane of revision 2 carries in each direction.</summary>
    public const int Capacity = 32;

    public bool IsEmpty => Bits == 0;

    public int Count => BitOperations.PopCount(Bits);

    public static LaneNameSet operator |(LaneNameSet left, LaneNameSet right) => new(left.Bits | right.Bits);

    public static LaneNameSet operator -(LaneNameSet left, LaneNameSet right) => new(left.Bits & ~right.Bits);

    /// <summary>Returns the set of one name. It is empty for 0, which stands for no name, and past the capacity.</summary>
    public static LaneNameSet Of(int nameNumber) => new(nameNumber is > 0 and <= Capacity ? 1u << (nameNumber - 1) : 0);

    /// <summary>Reads a set that another process writes.</summary>
    public static LaneNameSet Read(ref LaneNameSet shared) => new(Volatile.Read(ref Unsafe.As<LaneNameSet, uint>(ref shared)));

    /// <summary>Writes this set where another process reads it, with a full fence.</summary>
    public void Publish(ref LaneNameSet shared) => Interlocked.Exchange(ref Unsafe.As<LaneNameSet, uint>(ref shared), Bits);

    public bool Contains(int nameNumber) => Overlaps(Of(nameNumber));

    public bool Overlaps(LaneNameSet other) => (Bits & other.Bits) != 0;
}
