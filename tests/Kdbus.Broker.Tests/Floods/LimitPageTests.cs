using System.Globalization;
using System.Reflection;
using System.Text.Json;
using System.Text.RegularExpressions;
using Kdbus.Core.Accounting;
using Kdbus.Core.Lanes;

namespace Kdbus.Broker.Tests;

/// <summary>Holds docs/limits.md against the code, in both directions.</summary>
public sealed partial class LimitPageTests
{
    /// <summary>Sizes of caches, batches and pauses: beyond them the broker works differently, and refuses nothing.</summary>
    private static readonly string[] Tunings =
    [
        "DescriptorCloser.MaxThreads", "Excess.MaxDescriptorLimit",
        "BufferPool.MaxKeptBytes", "BusRules.MaxRemembered", "ClientLanes.MaxHeldReplies", "LaneOfferer.MaxPeersCounted",
        "DBusBloom.MaxValueLength", "DBusBloom.MaxArguments", "DBusNames.MaxUniqueNameLength", "DisconnectedPeers.MaxDenied",
        "DescriptorOutbox.MaxUnread", "DBusEnvelopeRule.MaxVecSize", "MaskTree.MaxInLeaf", "OutgoingQueue.MaxCopiedBytes",
        "OutgoingQueue.MaxPiecesPerWrite", "OutgoingQueue.MaxUnreadDescriptors", "SocketWriter.MaxRetryDelay",
        "SurveyHeader.MaxPeers", "Envelope.MaxKeptPayload", "ArenaDemand.MaxWeight", "ArenaDemand.MaxGapNanoseconds",
        "SignalThrottle.MaxDelayNanoseconds", "SignalThrottle.MaxStreak", "SignalThrottle.MaxSmallBatches",
        "SignalThrottle.MaxGapToStartNanoseconds", "SignalThrottle.MaxGapNanoseconds",
    ];

    [Fact]
    public void Page_OfLimits_HasExactlyTheLimitsAndDefaultsOfTheCode()
    {
        string[] page =
        [
            .. File.ReadLines(Path.Combine(AppContext.BaseDirectory, "limits.md"))
                .Where(line => line.StartsWith("| `", StringComparison.Ordinal))
                .Select(line => line.Split('|', StringSplitOptions.TrimEntries))
                .Select(cells => $"{cells[1].Trim('`')} = {Size().Replace(cells[3], InBytes)}"),
        ];
        string[] code = [.. LimitsOfTheCode().Select(limit => $"{limit.Name} = {limit.Value}")];

        Assert.Empty(code.Except(page));
        Assert.Empty(page.Except(code));
    }

    private static IEnumerable<(string Name, object Value)> LimitsOfTheCode() =>
    [
        .. typeof(Limits).GetProperties().Select(limit => (limit.Name, limit.GetValue(new Limits()))),
        .. typeof(AbiLimits).GetFields().Select(limit => (limit.Name, limit.GetValue(null))),
        .. typeof(DBusLimits).GetProperties(BindingFlags.Public | BindingFlags.Instance).Select(Configurable),
        .. typeof(AfBusLimits).GetFields().Select(Constant),
        .. new[] { typeof(AbiLimits), typeof(Limits), typeof(BusBroker) }.SelectMany(type => type.Assembly.GetTypes())
            .SelectMany(type => type.GetFields(BindingFlags.Static | BindingFlags.Public | BindingFlags.NonPublic))
            .Where(field => field.IsLiteral && !field.DeclaringType.IsEnum && Superlative().IsMatch(field.Name))
            .Select(Constant).Where(limit => !Tunings.Contains(limit.Name)),
        Constant(typeof(LogRateLimiter).GetField("PeriodSeconds", BindingFlags.Static | BindingFlags.NonPublic)),
        ("ChannelLayout.PendingOperations", ChannelLayout.PendingOperations),
        ("FairScheduler.Slice", FairScheduler.Slice),
        ("FairScheduler.AllowedLead", FairScheduler.AllowedLead),
        ("FairScheduler.ActivityWindow", FairScheduler.ActivityWindow),
        ("ArenaLayout.Buffers", ArenaLayout.Buffers),
        ("LaneTable.ArenaBytesPerUser", new LaneTable(null, null, null).ArenaBytesPerUser),
        ("LaneLayout.OpenCalls", LaneLayout.OpenCalls),
        ("LaneLayout.Slots", LaneLayout.Slots),
        ("LaneNameSet.Capacity", LaneNameSet.Capacity),
        ("LaneTable.EndsPerUser", new LaneTable(null, null, null).EndsPerUser),
        ("LaneTable.UnopenedEndsPerUser", new LaneTable(null, null, null).UnopenedEndsPerUser),
        ("SocketIo.MaxDescriptors", SocketIo.MaxDescriptors),
        .. typeof(StreamShape).GetFields().Select(Constant),
    ];

    private static (string Name, object Value) Constant(FieldInfo field) =>
        ($"{field.DeclaringType.Name}.{field.Name}", field.GetValue(null));

    private static (string Name, object Value) Configurable(PropertyInfo limit)
    {
        (string configured, string unconfigured) = (ValueIn(new DBusLimits()), ValueIn(DBusLimits.Unconfigured));
        return (JsonNamingPolicy.SnakeCaseLower.ConvertName(limit.Name),
            configured == unconfigured ? configured : $"{configured} ({unconfigured})");

        string ValueIn(DBusLimits limits) => limit.GetValue(limits) is long value and < long.MaxValue ? $"{value}" : "none";
    }

    private static string InBytes(System.Text.RegularExpressions.Match size)
    {
        int shift = size.Groups[2].Value switch { "K" => 10, "M" => 20, _ => 30 };
        return $"{long.Parse(size.Groups[1].Value, CultureInfo.InvariantCulture) << shift}";
    }

    [GeneratedRegex(@"(\d+) ([KMG])iB")]
    private static partial Regex Size();

    [GeneratedRegex("^(Max|Longest|Largest|Deepest)[A-Z]")]
    private static partial Regex Superlative();
}
