using System.Runtime.InteropServices;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Topology;

/// <summary>Keeps the statistics of connections that have left, since many come and go between two surveys.</summary>
internal sealed class DisconnectedPeers
{
    private const int MaxDenied = 16;

    private readonly List<SurveyRecord> _denied = [];

    public ActivityCounts Total { get; private set; }

    /// <summary>The most recent of them that were denied something. Their user IDs are those of the broker's namespace.</summary>
    public ReadOnlySpan<SurveyRecord> Denied => CollectionsMarshal.AsSpan(_denied);

    public void Add(Connection leaving)
    {
        Total += leaving.Activity;
        if (leaving.Activity.Denied == 0)
            return;
        if (_denied.Count == MaxDenied)
            _denied.RemoveAt(0);
        SurveyRecord record = leaving.ToSurveyRecord();
        _denied.Add(record with
        {
            Flags = record.Flags | SurveyFlags.HasLeft,
            User = leaving.Identity.EffectiveUser.Value,
            Activity = leaving.Activity,
        });
    }
}
