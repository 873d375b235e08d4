using System.Text;
using Kdbus.Core.Matches;
using Kdbus.Core.MatchRules;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.DBus;
using static Kdbus.Protocol.ItemType;

namespace Kdbus.Core.Tests;

/// <summary>Holds the indexes against a plain scan of every match, while matches come and go.</summary>
public sealed class MatchIndexTests : BusTest
{
    private static readonly string[] Names = ["a.a", "a.b", "a.c", "a.d", "a.e"];

    private readonly Random _random = new(2015);
    private readonly List<Match> _matches = [];

    [Theory]
    [InlineData(1, 3)]
    [InlineData(1, 60)]
    [InlineData(8, 4)]
    [InlineData(20, 4)]
    public void Signals_AsMatchesComeAndGo_FindWhatAScanFinds(int words, int mostBits)
    {
        // Few bits are in use, so that masks share them and filters often cover them.
        int[] usedBits = [.. Enumerable.Range(0, words * 64).OrderBy(_ => _random.Next()).Take(Math.Max(12, mostBits))];
        Bus bus = MakeBus(words);
        var signal = new Envelope();
        Check(bus, RandomRule, owners =>
        {
            Connection sender = bus.Find(new ConnectionId((ulong)_random.Next(1, 4)));
            RawItem filter = Words(ItemType.BloomFilter, [(ulong)_random.Next(3), .. Bits(_random.Next(4 * usedBits.Length))]);
            var header = new MessageHeader { Flags = MessageFlags.Signal, Destination = ConnectionId.Broadcast };
            signal.Begin(header, Struct([], filter).AsMemory(8), sender, sender.Account);
            bus.Matches.Signals.Find(signal, owners);
            return match => match.Passes(signal);
        });

        RawItem RandomRule() => _random.Next(12) switch
        {
            0 => Words(Id, RandomId()),
            1 => Words(DestinationId, RandomId()),
            2 => Named(Pick(Names)),
            3 => Words(BloomMask, [.. Bits(mostBits), .. Bits(mostBits)]),
            4 => Words(IdAdd, Any, 0),
            _ => Words(BloomMask, Bits(_random.Next(mostBits + 1))),
        };

        ulong[] Bits(int count)
        {
            ulong[] bits = new ulong[words];
            foreach (int bit in _random.GetItems(usedBits, count))
                bits[bit / 64] |= 1UL << (bit % 64);
            return bits;
        }
    }

    [Fact]
    public void Events_AsMatchesComeAndGo_FindWhatAScanFinds()
    {
        ItemType[] types = [IdAdd, IdRemove, NameAdd, NameRemove, ItemType.NameChange];
        Bus bus = MakeBus(words: 1);
        Check(bus, RandomRule, owners =>
        {
            ItemType type = Pick(types);
            BusEvent change = type is IdAdd or IdRemove
                ? new(type, Party(), ConnectionId.None, null)
                : new(type, Party(), Party(), Encoding.UTF8.GetBytes(Pick(Names)));
            bus.Matches.Events.Find(change, owners);
            return match => match.Passes(change);
        });

        ConnectionId Party() => new((ulong)_random.Next(4));

        RawItem RandomRule() => (Pick(types), _random.Next(8)) switch
        {
            (_, 0) => Words(Negotiate),
            (_, 1) => Words(BloomMask, 0),
            (var type and (IdAdd or IdRemove), _) => Words(type, RandomId(), 0),
            (var type, < 5) => Words(type, RandomId(), 0, RandomId(), 0),
            (var type, _) => Text(type, Pick(Names), RandomId(), 0, RandomId(), 0),
        };
    }

    [Fact]
    public void DBusRules_ForWellKnownSenders_FindTheRulesOfTheSendersNames()
    {
        Bus bus = MakeBus(words: 1);
        var (index, found, signal) = (new RuleIndex(bus.Names), new ReceiverSet(), new DBusMessage());
        List<InstalledRule> rules = [];
        for (int step = 0; step < 1000; step++)
        {
            if (rules.Count > _random.Next(12))
            {
                index.Remove(rules[0]);
                rules.RemoveAt(0);
            }
            else
            {
                var rule = new DBusMatchRule { Sender = Encoding.UTF8.GetBytes(Pick(Names)) };
                (rule.Path, rule.IsPathNamespace) = Pick([(null, false), ("/a/b"u8.ToArray(), false), ("/a"u8.ToArray(), true)]);
                rules.Add(new InstalledRule(NewOwner(bus), rule) { Cost = 0 });
                index.Add(rules[^1]);
            }

            Connection sender = Pick([.. bus.Connections]);
            signal.Set(new DBusFields { Type = DBusMessageType.Signal, Path = "/a/b"u8, Sender = sender.UniqueName }, default);
            index.Find(signal, sender, null, found);
            Assert.All(rules, rule =>
                Assert.Equal(bus.Names.Find(rule.Rule.Sender)?.Owner.Connection == sender, found.Contains(rule.Owner)));
            found.Clear();
        }
    }

    private static Connection NewOwner(Bus bus) => new(bus.DefaultEndpoint, bus.Settings.Creator, 0)
    {
        IsPrivileged = false,
        Semantics = ConnectionSemantics.Ioctl,
        Metadata = bus.Connections.First().Metadata,
    };

    /// <summary>Its first connection has more names than its second, and its third has none.</summary>
    private Bus MakeBus(int words)
    {
        const string Name = "1000-indexed";
        Ok(OpenControl().MakeBus(Name, bloomSize: (ulong)words * 8));
        Peer[] peers = [Open(bus: Name), Open(bus: Name), Open(bus: Name)];
        Ok(Repeat(peers.Length, i => peers[i].Hello()));
        Ok(Repeat(4, i => peers[i / 3].Acquire(Names[i])));
        return Domain.FindBus(Name);
    }

    /// <summary>Each match has an owner of its own, so that none can hide the loss of another.</summary>
    private void Check(Bus bus, Func<RawItem> randomRule, Func<ReceiverSet, Func<Match, bool>> search)
    {
        var found = new ReceiverSet();
        int passed = 0;
        for (int step = 0; step < 3000; step++)
        {
            bool isGrowing = step % 1500 < 700;
            if (_matches.Count == 0 || _random.Next(10) < (isGrowing ? 8 : 2))
            {
                Connection owner = NewOwner(bus);
                byte[] rules = Struct([], [.. Enumerable.Range(0, _random.Next(4)).Select(_ => randomRule())])[8..];
                Assert.Equal(Refusal.None, Match.Create(owner, 1, rules, bus.Names, out Match added));
                Assert.Equal(Refusal.None, bus.Matches.Add(owner, 1, rules, replace: false));
                _matches.Add(added);
            }
            else
            {
                Match removed = _matches[_random.Next(_matches.Count)];
                bus.Matches.RemoveAll(removed.Owner);
                _matches.Remove(removed);
            }

            Connection[] expected = [.. _matches.Where(search(found)).Select(match => match.Owner)];
            Assert.True(expected.Length == found.Members.Count && expected.All(found.Contains), $"Step {step} differs");
            passed += expected.Length;
            found.Clear();
        }
        Assert.NotEqual(0, passed);
        _matches.ForEach(match => bus.Matches.RemoveAll(match.Owner));
    }

    private ulong RandomId() => _random.Next(3) == 0 ? Any : (ulong)_random.Next(4);

    private T Pick<T>(T[] choices) => choices[_random.Next(choices.Length)];
}
