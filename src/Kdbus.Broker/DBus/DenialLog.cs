using System.Text;
using Kdbus.Broker.Logging;
using Kdbus.Core.Identities;
using Kdbus.Core.Rules;
using Kdbus.Core.State;
using Kdbus.Protocol.DBus;
using Microsoft.Extensions.Logging;

namespace Kdbus.Broker.DBus;

/// <summary>Logs what policy has denied, with the rule that decided it.</summary>
internal static class DenialLog
{
    private const int MaxPathLength = 256;

    public static void Write(ILogger log, in Delivery delivery, Denial denial)
    {
        if (!log.IsEnabled(LogLevel.Warning))
            return;
        (Connection sender, Connection receiver) = (delivery.Message.Sender!, delivery.Receiver);
        string action = denial.Kind == BusRuleKind.Send
            ? $"{Describe(sender)} to send to {Describe(receiver)}"
            : $"{Describe(receiver)} to receive from {Describe(sender)}";
        log.Denied($"{action} ({Summarize(delivery.Message)})", CauseOf(denial));
    }

    public static void Write(ILogger log, Identity who, ReadOnlySpan<byte> name, Denial denial)
    {
        string action = denial.Kind == BusRuleKind.Own ? $"own {Encoding.ASCII.GetString(name)}" : "connect";
        log.Denied($"uid {who.EffectiveUser} to {action}", CauseOf(denial));
    }

    public static string Summarize(Envelope envelope)
    {
        string type = $"type={DBusMatchSyntax.NameOf(envelope.DBusType)}";
        return envelope.DBus is not DBusMessage message
            ? $"{type}, not D-Bus"
            : type + Field("destination", message.Destination) + Field("path", message.Path)
                + Field("interface", message.Interface) + Field("member", message.Member) + Field("error", message.ErrorName);

        static string Field(string key, ReadOnlySpan<byte> value) =>
            value.IsEmpty ? "" : $" {key}={Encoding.ASCII.GetString(value[..Math.Min(value.Length, MaxPathLength)])}";
    }

    private static string CauseOf(Denial denial) =>
        denial.Rule is BusRule rule ? $"by the rule at {rule.Origin}" : "no rule allows it";

    private static string Describe(Connection connection) =>
        connection == connection.Bus.Driver ? "the bus" : $"{connection.Id} (uid {connection.Identity.EffectiveUser})";
}
