using Kdbus.Memory;

namespace Kdbus.Streams.Links;

/// <summary>
/// A mapped arena or link, and a count of its users. Its addresses stay valid after the last one has gone, so that neither a
/// waiter that still polls it nor a span that was kept too long can fault. The lock of its port guards the count.
/// </summary>
internal sealed class SharedRange
{
    private readonly Protection _protection;
    private int _users = 1;

    private SharedRange(Mapping memory, Protection protection) => (Memory, _protection) = (memory, protection);

    public Mapping Memory { get; }

    public static SharedRange Map(Descriptor file, long length, Protection protection, string action)
    {
        var range = new SharedRange(AddressRanges.Rent(length, action, protection), protection);
        SystemResult mapped = range.Memory.ReplaceWithFile(file, 0, protection);
        if (!mapped.Failed)
            return range;
        range.Release();
        throw new BusException(action, mapped);
    }

    public void Share() => _users++;

    public void Release()
    {
        if (--_users == 0)
            AddressRanges.Return(Memory, _protection);
    }
}
