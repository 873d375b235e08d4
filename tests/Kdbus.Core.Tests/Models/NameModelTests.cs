using CsCheck;

namespace Kdbus.Core.Tests;

public sealed class NameModelTests : BusTest
{
    private const string Activated = "a.activated";

    // For each name, its owner and then its waiters. An activator is not in the line.
    private readonly Dictionary<string, List<Claim>> _lines = new() { ["a.plain"] = [], [Activated] = [] };
    private readonly Peer _activator;

    public NameModelTests() => _activator = Activator(Activated);

    [Fact]
    public void Registry_UnderRandomUse_AgreesWithALinePerName()
    {
        Peer[] peers = [Connect(), Connect(), Connect(), Connect()];
        Peer watcher = Watcher();
        var step = Gen.Select(Gen.Int[0, 3], Gen.Bool.Select(isPlain => isPlain ? "a.plain" : Activated), Gen.Int[0, 13]);
        Scripts.Check(step, length: 4000, count: 1, steps =>
        {
            foreach ((int who, string name, int action) in steps)
            {
                Dictionary<string, ulong> before = _lines.Keys.ToDictionary(key => key, OwnerOf);
                if (action < 8)
                    Acquire(peers[who], name, (NameFlags)action);
                else if (action < 13)
                    Release(peers[who], name);
                else
                    peers[who] = Replace(peers[who]);

                Assert.Equal(
                    before.Where(old => old.Value != OwnerOf(old.Key)).Select(old => Change(old.Key, old.Value)).Order(),
                    watcher.Drain().Split(", ").Where(line => line.StartsWith('N')).Order());
                Assert.Equal(
                    _lines.SelectMany(line => line.Value.Select(
                        (claim, i) => $"{claim.Id} {line.Key} {claim.Flags | (i > 0 ? NameFlags.InQueue : 0)}")).Order(),
                    watcher.List(ListFlags.Names | ListFlags.Queued).Order());
            }
        });
    }

    private ulong OwnerOf(string name) => _lines[name].FirstOrDefault()?.Id ?? (name == Activated ? _activator.Id : 0);

    private string Change(string name, ulong old) =>
        $"{(old == 0 ? "NameAdd" : OwnerOf(name) == 0 ? "NameRemove" : "NameChange")} {name} {old}>{OwnerOf(name)}";

    private void Acquire(Peer peer, string name, NameFlags flags)
    {
        (List<Claim> line, Claim claim, Errno expected) = (_lines[name], new(peer.Id, flags), None);
        int place = line.FindIndex(other => other.Id == peer.Id);
        if (line.Count == 0)
        {
            line.Add(claim);
        }
        else if (place == 0)
        {
            expected = EALREADY;
        }
        else if (flags.HasFlag(NameFlags.ReplaceExisting) && line[0].Flags.HasFlag(NameFlags.AllowReplacement))
        {
            line.RemoveAll(other => other.Id == peer.Id);
            if (line[0].Flags.HasFlag(NameFlags.Queue))
                line.Add(line[0]);
            line[0] = claim;
        }
        else if (!flags.HasFlag(NameFlags.Queue))
        {
            expected = EEXIST;
        }
        else if (place > 0)
        {
            line[place] = claim;
        }
        else
        {
            line.Add(claim);
        }
        Assert.Equal(expected, peer.Acquire(name, flags));
        Assert.Equal(expected == None && line[0] != claim ? NameFlags.InQueue : 0, (NameFlags)peer[2]);
    }

    private void Release(Peer peer, string name) => Assert.Equal(
        OwnerOf(name) == 0 ? ESRCH
            : _lines[name].RemoveAll(claim => claim.Id == peer.Id) > 0 ? None
            : EADDRINUSE, peer.Release(name));

    private Peer Replace(Peer peer)
    {
        peer.Close();
        foreach (List<Claim> line in _lines.Values)
            line.RemoveAll(claim => claim.Id == peer.Id);
        return Connect();
    }

    private sealed record Claim(ulong Id, NameFlags Flags);
}
