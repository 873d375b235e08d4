using System.Runtime.CompilerServices;

namespace Kdbus.Protocol;

/// <summary>The UUID of a bus, in network byte order.</summary>
[InlineArray(16)]
internal struct BusUuid
{
    private byte _first;

    public static BusUuid From(Guid guid)
    {
        BusUuid uuid = default;
        guid.TryWriteBytes(uuid, bigEndian: true, out _);
        return uuid;
    }

    public readonly Guid ToGuid() => new(this, bigEndian: true);
}
