namespace Kdbus.DBus.Tests;

/// <summary>Draws messages, match rules and policies from so few words that they often meet.</summary>
internal sealed class Dice(int seed)
{
    private readonly Random _random = new(seed);

    public string Name => Pick("a.b", "a.b.c", "a.bc", "d.e");

    private string Interface => Pick("i.One", "i.Two");

    private string Member => Pick("Up", "Down");

    private string Path => Pick("/", "/p", "/p/q", "/pq");

    private string Text => Pick(Name, Path, "/p/", "");

    private string Type => Pick("signal", "signal", "method_call", "method_return", "error");

    private string Truth => Pick("true", "false");

    public int Below(int limit) => _random.Next(limit);

    public T Pick<T>(params IReadOnlyList<T> choices) => choices[Below(choices.Count)];

    public Wire Message(Kind kind, string destination) => new()
    {
        Kind = kind,
        BigEndian = Below(4) == 0,
        Flags = Pick(WireFlags.None, WireFlags.None, WireFlags.NoReply, WireFlags.NoAutoStart),
        Destination = destination,
        Path = Path,
        Interface = kind == Kind.Call && Below(5) == 0 ? null : Interface,
        Member = Member,
        Arguments = [.. Enumerable.Range(0, Below(3)).Select(_ => Pick<object>(Text, Text, 7))],
    };

    public string MatchRule(string peer) => Some(
        ',', 5, $"type={Type}", $"sender={Pick(peer, Driver)}", $"interface={Pick(Interface, Driver)}",
        $"member={Pick(Member, "NameOwnerChanged")}", $"{Pick("path", "path_namespace")}={Path}",
        Pick($"arg0='{Text}'", $"arg0path='{Text}'", $"arg0namespace={Name}"), Pick($"arg1='{Text}'", $"destination={peer}"),
        "eavesdrop=true");

    /// <summary>Often wrong. No key is empty: dbus-daemon ignores the rest of such a rule, and kdbus refuses it.</summary>
    public string MatchRuleText() => string.Join(Pick(",", ",", ", ", " ,", ",,"), Enumerable.Range(0, Pick(1, 1, 2)).Select(_ =>
        Pick("arg0", "arg1", "arg01", "arg63", "arg0path", "arg0namespace", "sender", "path", "path_namespace", "member") +
        Pick("=", "=", "=", "=", " =", "") +
        string.Concat(Enumerable.Range(0, Below(4))
            .Select(_ => Pick("a", "a.b", "/p", "'a'", "'", "\\", " ", ":1.9", "-", "=")))));

    /// <summary>Its two lengths are left alone, so that the bus does not wait for more.</summary>
    public (byte[] Message, string Change) DamagedMessage()
    {
        object[] entry = ["k", new Variant("(bo)", new object[] { true, "/p" })];
        Wire message = Call(Service) with
        {
            BigEndian = Below(2) == 0,
            Flags = WireFlags.NoReply,
            Serial = 1,
            Sender = ":1.1",
            OtherFields = [(42, new("aq", new ushort[] { 1 }))],
            Signature = "ysa{sv}gat",
            Arguments = [(byte)1, "é", new[] { entry }, "a(i)", new[] { 2ul }],
        };
        byte[] bytes = message.Encode();
        int at = Pick([1, 2, 3, 8, 11, .. Enumerable.Range(WireReader.FixedHeader, bytes.Length - WireReader.FixedHeader)]);
        bytes[at] = (byte)Pick(Below(256), Below(12), bytes[at] + 1, bytes[at] - 1, Pick("./:-1_(){}avsh".ToCharArray()));
        return (bytes, $"byte {at} of {Convert.ToHexString(bytes)}");
    }

    /// <summary>Whatever else it says, the driver can be called and can answer.</summary>
    public string Policy() =>
        Bus.Policy(Pick(Bus.AllowAll, """<allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>""") + Rules()) +
        Bus.Policy(Rules(), $"user=\"{Link.Uid}\"") +
        Bus.Policy(
            $"""
            <allow send_destination="{Driver}"/>
            <allow receive_sender="{Driver}" receive_type="method_return"/><allow receive_sender="{Driver}" receive_type="error"/>
            """,
            "context=\"mandatory\"");

    private string Rules() => string.Concat(Enumerable.Range(0, 5).Select(_ => $"\n<{Pick("allow", "deny", "deny")} {Pick(
        $"{Pick("own", "own_prefix")}='{Name}'",
        Traffic("send", Pick("send_destination", "send_destination_prefix")),
        Traffic("send", "send_destination"),
        Traffic("receive", "receive_sender"),
        $"send_broadcast='{Truth}' send_path='{Path}'")}/>"));

    private string Traffic(string verb, string peer)
    {
        string face = $"{verb}_interface='{Interface}'";
        string[] subjects =
        [
            $"{peer}='{Name}'", $"{verb}_type='{Type}'", $"{verb}_path='{Path}'",
            Pick(face, $"{face} {verb}_member='{Member}'", $"{verb}_error='e.Bad'"),
        ];
        _random.Shuffle(subjects);
        string modifiers = Some(' ', 4, $"eavesdrop='{Truth}'", $"{verb}_requested_reply='{Truth}'");
        return string.Join(' ', [.. subjects[..Pick(1, 2)], modifiers]);
    }

    private string Some(char separator, int oneIn, params string[] parts) =>
        string.Join(separator, parts.Where(_ => Below(oneIn) == 0));
}
