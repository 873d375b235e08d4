using System.Runtime.InteropServices;

namespace Kdbus.Core;

/// <summary>What an index has filed under well-known names, to be found by whoever owns them at the time.</summary>
internal sealed class SenderNameTable<T> where T : class
{
    private readonly List<T> _found = [];

    public Dictionary<byte[], T> Entries { get; } = new(Utf8Comparer.Instance);

    /// <summary>Goes through the sender's names or through the entries, whichever are fewer. Valid until the next call.</summary>
    public ReadOnlySpan<T> FindOwnedBy(Connection sender)
    {
        _found.Clear();
        if (Entries.Count < sender.OwnedNames.Count)
        {
            foreach ((byte[] name, T entry) in Entries)
            {
                if (sender.Bus.Names.OwnerOf(name) == sender)
                    _found.Add(entry);
            }
        }
        else
        {
            foreach (NameClaim claim in sender.OwnedNames)
            {
                if (Entries.TryGetValue(claim.Name.Text, out T? entry))
                    _found.Add(entry);
            }
        }
        return CollectionsMarshal.AsSpan(_found);
    }
}
