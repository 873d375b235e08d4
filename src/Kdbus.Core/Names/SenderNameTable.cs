using System.Runtime.InteropServices;
using Kdbus.Core.Collections;
using Kdbus.Core.State;

namespace Kdbus.Core.Names;

/// <summary>What an index has filed under well-known names, to be found by whoever owns them at the time.</summary>
internal sealed class SenderNameTable<T>(NameRegistry names) where T : class
{
    private readonly List<T> _found = [];

    public Dictionary<byte[], T> Entries { get; } = new(Utf8Comparer.Instance);

    /// <summary>Goes through the sender's names or through the entries, whichever are fewer. Valid until the next call.</summary>
    public ReadOnlySpan<T> FindOwnedBy(Connection sender)
    {
        _found.Clear();
        if (Entries.Count < sender.Names.Owned.Count)
        {
            foreach ((byte[] name, T entry) in Entries)
            {
                if (names.OwnerOf(name) == sender)
                    _found.Add(entry);
            }
        }
        else
        {
            foreach (NameClaim claim in sender.Names.Owned)
            {
                if (Entries.TryGetValue(claim.Name.Text, out T? entry))
                    _found.Add(entry);
            }
        }
        return CollectionsMarshal.AsSpan(_found);
    }
}
