using System.Runtime.InteropServices;
using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Topology;

/// <summary>What a bus remembers of connections that have gone, since many come and go between two surveys.</summary>
internal sealed class DisconnectedPeers
{
    private const int MaxDenied = 16;

    private readonly List<SurveyRecord> _denied = [];

    public Tally Total { get; private set; }

    /// <summary>The latest that were denied something, with their users as the broker numbers them.</summary>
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
