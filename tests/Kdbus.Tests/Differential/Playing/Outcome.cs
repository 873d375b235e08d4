using System.Security.Cryptography;
using System.Text;

namespace Kdbus.Tests.Differential;

/// <summary>Puts what a program observes into words. Times, process facts and the wording of errors are left out.</summary>
internal static class Outcome
{
    public const string Cancelled = "cancelled";

    /// <summary>The result of an action or its documented failure. Any other exception fails the test.</summary>
    public static string Of(Func<string> action, Action onFailure = null)
    {
        try
        {
            return action();
        }
        catch (Exception failure) when (Describe(failure) is string words)
        {
            onFailure?.Invoke();
            return words;
        }
    }

    public static string Describe(Message message)
    {
        if (message.Notification is Notification notification)
            return notification.ToString();
        string kind = message.IsCall ? "call" : message.IsSignal ? "signal" : message.ReplyCookie != 0 ? "reply" : "message";
        string[] facts =
        [
            $"{kind} {message.Cookie} from {message.Sender} to {message.Destination.Id} {message.Destination.Name}".TrimEnd(),
            message.ReplyCookie == 0 ? "" : $"for {message.ReplyCookie}",
            message.Priority == 0 ? "" : $"priority {message.Priority}",
            message.PayloadType == PayloadType.Raw ? "" : $"type 0x{message.PayloadType.Value:x}",
            string.Join('+', message.Parts.Select(part => $"{part.Kind}[{part.Length}]")),
            Of(() => Digest(message.Payload)),
            string.Join('&', message.Topics),
            .. message.Descriptors.Select(file => file is null ? "no-file" : $"file[{RandomAccess.GetLength(file)}]"),
            Describe(message.Metadata),
        ];
        return string.Join(' ', facts.Where(fact => fact.Length > 0));
    }

    public static string Describe(Metadata metadata)
    {
        string[] facts =
        [
            .. metadata.Names.Select(name => $"owns:{name.Name}").Order(),
            metadata.Description,
            metadata.Timestamp is null ? null : "timestamp",
            metadata.Credentials is null ? null : "credentials",
            metadata.ProcessIds is null ? null : "pids",
            metadata.Executable is null ? null : "executable",
            metadata.SecurityLabel is null ? null : "label",
        ];
        return string.Join(' ', facts.OfType<string>());
    }

    private static string Describe(Exception failure) => failure switch
    {
        BusException { SentCount: 0 } refusal => $"{refusal.Errno}",
        BusException refusal => $"{refusal.Errno} after {refusal.SentCount}",
        OperationCanceledException => Cancelled,
        ObjectDisposedException or ArgumentException or NoMessageException => failure.GetType().Name,
        _ => null,
    };

    private static string Digest(ReadOnlySpan<byte> payload) => payload.Length <= 16 && !payload.Contains((byte)0)
        ? $"'{Encoding.ASCII.GetString(payload)}'"
        : $"0x{Convert.ToHexStringLower(SHA256.HashData(payload), 0, 4)}";
}
