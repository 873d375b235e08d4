using System.Text;
using Kdbus.Core.Identities;
using Kdbus.Core.Rules;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Configuration;

/// <summary>Reads <c>&lt;policy&gt;</c> and its rules. Each user and group is looked up once.</summary>
internal sealed class PolicyReader
{
    private const string Any = "*";

    private static readonly string[] RuleAttributes =
    [
        "send_interface", "send_member", "send_error", "send_type", "send_path", "send_requested_reply",
        "send_destination", "send_destination_prefix", "send_broadcast",
        "receive_interface", "receive_member", "receive_error", "receive_type", "receive_path", "receive_requested_reply",
        "receive_sender", "eavesdrop", "min_fds", "max_fds", "own", "own_prefix", "user", "group",
    ];

    private readonly Dictionary<string, uint?> _ids = [];

    /// <summary>Reads one policy. Returns null if it applies to nobody, but checks its rules even then.</summary>
    public PolicySection? Read(Element policy)
    {
        policy.Expect(Content.Elements, "context", "user", "group", "at_console");
        PolicySection? section = ReadSubject(policy);
        List<BusRule> rules = [];
        foreach (Element child in policy.Children)
        {
            if (child.Name is not ("allow" or "deny"))
                child.FailAsMisplacedIn(policy);
            else if (child.Expect(Content.Nothing, RuleAttributes) && ReadRule(child, policy) is BusRule rule)
                rules.Add(rule);
        }
        return section is null ? null : section with { Rules = [.. rules] };
    }

    private static byte[]? Literal(string? value) => value is null ? null : Encoding.UTF8.GetBytes(value);

    private static byte[]? Pattern(string? value) => value == Any ? null : Literal(value);

    private static string? FindConflict(Element rule, BusRuleKind kind)
    {
        string side = kind == BusRuleKind.Send ? "send" : "receive";
        bool hasInterface = rule[$"{side}_interface"] is not null, hasMember = rule[$"{side}_member"] is not null;
        if (kind == BusRuleKind.Send && rule.Attributes.Keys.Any(name => name.StartsWith("receive_", StringComparison.Ordinal)))
            return "a rule cannot have both send_ and receive_ attributes";
        if (hasMember && !hasInterface && rule[$"{side}_path"] is null)
            return $"{side}_member needs {side}_interface or {side}_path, because not all messages have an interface";
        if ((hasInterface || hasMember) && rule[$"{side}_error"] is not null)
            return $"{side}_error cannot be combined with {side}_interface or {side}_member";
        if (rule["send_destination"] is not null && rule["send_destination_prefix"] is not null)
            return "send_destination cannot be combined with send_destination_prefix";
        if (rule["send_broadcast"] == "true" && rule["send_destination"] is not (null or Any))
            return "send_broadcast=\"true\" cannot be combined with send_destination, because a broadcast has no destination";
        return null;
    }

    private static BusRule ReadMessageRule(Element rule, BusRule blank)
    {
        if (FindConflict(rule, blank.Kind) is string conflict)
            rule.Fail(conflict);
        string side = blank.Kind == BusRuleKind.Send ? "send" : "receive";
        string typeName = rule[$"{side}_type"] ?? Any;
        DBusMessageType? type = DBusMatchSyntax.ParseType(typeName);
        if (type is null && typeName != Any)
            rule.Fail($"{side}_type must be method_call, method_return, signal, error or *, not \"{typeName}\"");
        return blank with
        {
            Type = type,
            Interface = Pattern(rule[$"{side}_interface"]),
            Member = Pattern(rule[$"{side}_member"]),
            ErrorName = Pattern(rule[$"{side}_error"]),
            Path = Pattern(rule[$"{side}_path"]),
            Name = Literal(rule["send_destination_prefix"]) ?? Pattern(rule["send_destination"] ?? rule["receive_sender"]),
            IsNamePrefix = rule["send_destination_prefix"] is not null,
            Broadcast = rule.ReadSwitch("send_broadcast"),
            Eavesdrop = rule.ReadSwitch("eavesdrop") ?? blank.Eavesdrop,
            RequestedReply = rule.ReadSwitch($"{side}_requested_reply") ?? blank.RequestedReply,
            MinDescriptors = rule.ReadCount("min_fds", rule["min_fds"]) ?? blank.MinDescriptors,
            MaxDescriptors = rule.ReadCount("max_fds", rule["max_fds"]) ?? blank.MaxDescriptors,
        };
    }

    private PolicySection? ReadSubject(Element policy)
    {
        if (policy.Attributes.Count != 1)
        {
            policy.Fail("<policy> needs exactly one of the attributes context, user, group and at_console");
            return null;
        }
        if (policy.ReadSwitch("context", "mandatory", "default") is bool isMandatory)
            return new PolicySection(isMandatory ? PolicyContext.Mandatory : PolicyContext.Default, 0, []);
        if (FindId(policy, "user") is uint user)
            return new PolicySection(PolicyContext.User, user, []);
        if (FindId(policy, "group") is uint group)
            return new PolicySection(PolicyContext.Group, group, []);
        bool? atConsole = policy.ReadSwitch("at_console");
        if (atConsole == true)
            policy.Warn("at_console=\"true\" is not supported: nobody is at the console, so this <policy> is skipped");
        return atConsole == false ? new PolicySection(PolicyContext.NotAtConsole, 0, []) : null;
    }

    private BusRule? ReadRule(Element rule, Element policy)
    {
        string? sole = rule.Attributes.Keys.FirstOrDefault(name => name is "own" or "own_prefix" or "user" or "group");
        BusRuleKind? kind = sole is "own" or "own_prefix" ? BusRuleKind.Own
            : sole is not null ? BusRuleKind.Connect
            : HasAny("send_") ? BusRuleKind.Send
            : HasAny("receive_") || HasAny("eavesdrop") ? BusRuleKind.Receive
            : null;
        if (kind is null || (sole is not null && rule.Attributes.Count > 1))
        {
            rule.Fail(kind is null
                ? $"<{rule.Name}> needs an attribute that says what it is about: send_, receive_, eavesdrop, own, user or group"
                : $"{sole} cannot be combined with any other attribute");
            return null;
        }

        var blank = new BusRule(kind.Value, rule.Name == "allow", rule.Origin.ToString());
        return kind switch
        {
            BusRuleKind.Own when sole == "own" => blank with { Name = Pattern(rule["own"]) },
            BusRuleKind.Own => blank with { Name = Literal(rule["own_prefix"]), IsNamePrefix = true },
            BusRuleKind.Connect => ReadConnectRule(rule, policy, blank, sole!),
            _ => ReadMessageRule(rule, blank),
        };

        bool HasAny(string prefix) => rule.Attributes.Keys.Any(name => name.StartsWith(prefix, StringComparison.Ordinal));
    }

    private BusRule? ReadConnectRule(Element rule, Element policy, BusRule blank, string attribute)
    {
        const string Misplaced = "a rule about who may connect belongs in a default or mandatory <policy>";
        if ((policy["user"] ?? policy["group"]) is not null)
            rule.Fail(Misplaced);
        else if (policy["at_console"] is not null)
            rule.Warn($"{Misplaced}, and has no effect here");
        else if (rule[attribute] == Any)
            return blank;
        else if (FindId(rule, attribute) is uint id)
            return attribute == "user" ? blank with { User = new UserId(id) } : blank with { Group = new GroupId(id) };
        return null;
    }

    /// <summary>Looks up the user or group that an attribute names. Returns null if it is absent or unknown.</summary>
    private uint? FindId(Element element, string attribute)
    {
        if (element[attribute] is not string name || name.Contains(ConfigurationFiles.Undecodable))
            return null;
        string key = $"{attribute} \"{name}\"";
        if (!_ids.TryGetValue(key, out uint? id))
            _ids[key] = id = attribute == "user" ? Accounts.FindUserId(name) : Accounts.FindGroupId(name);
        if (id is null)
            element.Warn($"there is no {key}, so this <{element.Name}> is skipped");
        return id;
    }
}
