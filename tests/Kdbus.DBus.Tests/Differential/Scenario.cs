using System.Text.RegularExpressions;

namespace Kdbus.DBus.Tests;

/// <summary>A few clients that take random steps, one at a time.</summary>
internal sealed partial class Scenario
{
    private const int Seats = 4;

    private readonly Bus _bus;
    private readonly Dice _dice;
    private readonly List<Client> _present = [];
    private readonly List<string> _uniqueNames = [];
    private readonly List<(Client Owner, string Rule)> _rules = [];
    private readonly List<(Client Receiver, Wire Call)> _calls = [];
    private readonly Dictionary<(string Sender, uint? Serial), Wire> _callsByReply = [];
    private readonly HashSet<(string Caller, uint? Serial)> _callsWithDeniedReply = [];
    private readonly Client _monitor;
    private readonly Client _marker;

    public Scenario(Bus bus, Dice dice, bool isMonitored)
    {
        (_bus, _dice, _marker) = (bus, dice, bus.Connect());
        _monitor = isMonitored ? bus.Connect().Monitoring() : null;
        while (_present.Count < Seats)
            Join();
    }

    private string Peer => _dice.Pick(_dice.Name, _dice.Pick(_present).Name);

    /// <summary>Tells what was done and what each client got, with clients numbered by their arrival.</summary>
    public string Step()
    {
        (Client actor, string action) = Act(_dice.Pick(_present));

        // The actor's round trip comes first, so that the others' come after all that its step caused.
        string[] received = [.. _present.OrderBy(client => client != actor).SelectMany(Collect)];
        return Anonymize($"{action} => {string.Join("; ", received.Concat(CollectMonitored()))}");
    }

    [GeneratedRegex(@":1\.\d+")]
    private static partial Regex UniqueName();

    private (Client, string) Act(Client actor) => _dice.Below(40) switch
    {
        < 8 => Send(actor, DriverCall("RequestName", _dice.Name, (uint)_dice.Below(8))),
        < 10 => Send(actor, DriverCall("ReleaseName", _dice.Name)),
        < 13 => Send(actor, DriverCall(_dice.Pick("ListQueuedOwners", "ListQueuedOwners", "GetNameOwner", "NameHasOwner"), Peer)),
        < 14 => Send(actor, DriverCall("ListNames")),
        < 19 => AddMatch(actor, _dice.MatchRule(Peer)),
        < 21 when _rules.Count > 0 => RemoveMatch(_dice.Pick(_rules)),
        < 28 => Send(actor, _dice.Message(Kind.Signal, _dice.Pick(null, null, Peer))),
        < 33 => Send(actor, _dice.Message(Kind.Call, _dice.Pick(Peer, Peer, _dice.Pick(_uniqueNames)))),
        < 38 when _calls.Count > 0 => Reply(actor, _dice.Pick(_calls[^Math.Min(3, _calls.Count)..])),
        _ => _present.Count < Seats ? Join() : Leave(actor),
    };

    private (Client, string) Send(Client actor, Wire message) =>
        (actor, Describe(actor.Send(message) with { Sender = actor.Name }));

    private (Client, string) AddMatch(Client actor, string rule)
    {
        _rules.Add((actor, rule));
        return Send(actor, DriverCall("AddMatch", rule));
    }

    private (Client, string) RemoveMatch((Client Owner, string Rule) match)
    {
        _rules.Remove(match);
        return Send(match.Owner, DriverCall("RemoveMatch", match.Rule));
    }

    /// <summary>The call may have been answered before, and now and then the wrong client answers.</summary>
    private (Client, string) Reply(Client stranger, (Client Receiver, Wire Call) open)
    {
        Client actor = _dice.Below(6) == 0 ? stranger : open.Receiver;
        Wire reply = actor.Send(_dice.Pick(open.Call.Return(_dice.Name), open.Call.Fail("e.Bad")));
        _callsByReply[(actor.Name, reply.Serial)] = open.Call;
        return (actor, Describe(reply with { Sender = actor.Name }));
    }

    private (Client, string) Join()
    {
        Client client = _bus.Connect();
        _present.Add(client);
        _uniqueNames.Add(client.Name);
        return (client, $"{client.Name} joins");
    }

    private (Client, string) Leave(Client client)
    {
        _present.Remove(client);
        _calls.RemoveAll(open => open.Receiver == client);

        // dbus-daemon may also drop other clients' rules that name the leaver, which can never match again.
        _rules.RemoveAll(match =>
            match.Owner == client || UniqueName().Matches(match.Rule).Any(name => name.Value == client.Name));
        _present[0].SeeOff(client);
        return (_present[0], $"{client.Name} leaves");
    }

    private IEnumerable<string> Collect(Client client)
    {
        // Eavesdroppers see each call to the driver before its effects; dbus-daemon shows only successful ones, afterwards.
        Wire[] messages = [.. client.Drain().Where(message => message.Destination != Driver)];
        _calls.AddRange(messages.Where(message => message.Kind == Kind.Call).Select(call => (client, call)));

        // A denied reply ends its call on dbus-daemon, with no word to the caller. On kdbus the call stays open.
        foreach (Wire error in messages.Where(message => message.Sender == Driver))
        {
            if (_callsByReply.Remove((client.Name, error.ReplySerial), out Wire call))
            {
                _callsWithDeniedReply.Add((call.Sender, call.Serial));
                _calls.RemoveAll(open => (open.Call.Sender, open.Call.Serial) == (call.Sender, call.Serial));
            }
        }
        return messages.Where(IsComparable).Select(message => $"{client.Name} gets {Describe(message)}");
    }

    /// <summary>A monitor cannot make a round trip, so it reads until it sees that of another client.</summary>
    private IEnumerable<string> CollectMonitored()
    {
        if (_monitor is null)
            yield break;
        _marker.Ask("Peer.Ping");
        for (Wire message; (message = _monitor.Next()).Destination != _marker.Name;)
        {
            if (message.Sender != _marker.Name && !Client.IsBarrier(message) && IsComparable(message))
                yield return $"the monitor sees {Describe(message)}";
        }
    }

    private bool IsComparable(Wire message) =>
        message.Sender != Driver || !_callsWithDeniedReply.Contains((message.Destination, message.ReplySerial));

    private string Describe(Wire message)
    {
        // Only ListNames, which starts with the driver, gives its names in no fixed order.
        if (message.Arguments is [object[] { Length: > 1 } names] && names.Contains(Driver))
            message = message with { Arguments = [names.Select(name => Anonymize((string)name)).Order()] };
        string details = message.Sender == Driver
            ? $"#{message.ReplySerial}"
            : $"#{message.ReplySerial ?? message.Serial} {message.Flags} {message.Path} {message.Interface}";
        return $"{message.Kind} {message.Sender}>{message.Destination} {details} {message}"
            .Replace(DriverPath, "bus").Replace(Driver, "bus");
    }

    private string Anonymize(string text) => UniqueName().Replace(text, name => $"c{_uniqueNames.IndexOf(name.Value)}");
}
