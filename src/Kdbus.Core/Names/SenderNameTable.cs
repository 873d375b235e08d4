using System.Runtime.InteropServices;
using Kdbus.Core.Collections;
using Kdbus.Core.State;

namespace Kdbus.Core.Names;

/// <summary>
/// The entries that an index keeps by well-known name, which can be looked up by the current owner of those names.
/// </summary>
internal sealed class SenderNameTable<T>(NameRegistry names) where T : class
{
    private readonly List<T> _found = [];

    public Dictionary<byte[], T> Entries { get; } = new(Utf8Comparer.Instance);

    /// <summary>
    /// Returns the entries for the names that a sender owns. It walks the sender's names or the entries, whichever are fewer. The
    /// result is valid until the next call.
    /// </summary>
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
