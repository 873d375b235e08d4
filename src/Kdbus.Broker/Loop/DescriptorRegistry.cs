using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Kdbus.Broker.Loop;

/// <summary>The descriptors that the loop watches, and their owners.</summary>
internal sealed class DescriptorRegistry : IDisposable
{
    private readonly Epoll _epoll = new();
    private readonly Dictionary<ulong, Entry> _entries = [];
    private ulong _lastToken;

    public (PollEvents Events, ulong Token) this[int index] => _epoll[index];

    public IEventSource? OwnerOf(ulong token) => _entries.TryGetValue(token, out Entry entry) ? entry.Owner : null;

    /// <summary>Waits, for ever if the time is -1, and returns how many events the indexer now has.</summary>
    public int Wait(int milliseconds) => _epoll.Wait(milliseconds);

    /// <summary>
    /// Sleeps until there is an event or the time is over. Unlike <see cref="Wait"/>, it can time less than a millisecond.
    /// </summary>
    public void WaitBriefly(ulong nanoseconds) => _epoll.Descriptor.WaitUntilReadable(nanoseconds);

    public SystemResult Add(Descriptor descriptor, PollEvents events, IEventSource owner, out Registration registration)
    {
        SystemResult result = _epoll.Add(descriptor, events, ++_lastToken);
        registration = result.Failed ? default : new Registration(descriptor, _lastToken);
        if (!result.Failed)
            _entries.Add(_lastToken, new Entry(owner, descriptor, events));
        return result;
    }

    public void Modify(Registration registration, PollEvents events)
    {
        ref Entry entry = ref Find(registration.Token);
        if (Unsafe.IsNullRef(ref entry))
            return;
        entry.Wanted = events;
        if (entry.Held == PollEvents.None)
            _epoll.Modify(entry.Descriptor, events, registration.Token);
    }

    public void HandOver(Registration registration, IEventSource owner) => Find(registration.Token).Owner = owner;

    public void Remove(Registration registration)
    {
        // Closing alone would not do: epoll watches the open file, which others may hold too.
        _epoll.Remove(registration.Descriptor);
        _entries.Remove(registration.Token);
    }

    /// <summary>
    /// Keeps events for later, and disables their descriptor until then. Returns false if it had some kept already.
    /// </summary>
    public bool Hold(ulong token, PollEvents events)
    {
        ref Entry entry = ref Find(token);
        bool isFirst = entry.Held == PollEvents.None;
        entry.Held |= events;

        // A hang-up is reported whatever is asked for, but this way only once.
        if (isFirst)
            _epoll.Modify(entry.Descriptor, PollEvents.OneShot, token);
        return isFirst;
    }

    /// <summary>Gives the kept events to their owner, if it is still there.</summary>
    public void Release(ulong token)
    {
        ref Entry entry = ref Find(token);
        if (Unsafe.IsNullRef(ref entry))
            return;
        (PollEvents events, entry.Held) = (entry.Held, PollEvents.None);
        _epoll.Modify(entry.Descriptor, entry.Wanted, token);
        entry.Owner.OnEvents(events);
    }

    public void CloseOwners()
    {
        foreach (Entry entry in _entries.Values.ToList())
            entry.Owner.Close();
    }

    public void Dispose() => _epoll.Dispose();

    private ref Entry Find(ulong token) => ref CollectionsMarshal.GetValueRefOrNullRef(_entries, token);

    private record struct Entry(IEventSource Owner, Descriptor Descriptor, PollEvents Wanted)
    {
        public PollEvents Held { get; set; }
    }
}
