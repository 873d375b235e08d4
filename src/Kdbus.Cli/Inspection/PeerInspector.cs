using System.Diagnostics;
using Kdbus.Protocol.Native;

namespace Kdbus.Cli.Inspection;

/// <summary>
/// The peers and streams of a bus at one <see cref="Stopwatch"/> time. The total is null if the tool may not see statistics.
/// </summary>
internal sealed record Snapshot(long Time, List<Peer> Peers, ActivityCounts? Total, List<StreamRecord> Streams);

/// <summary>Gathers what the bus reports about its peers, leaving out the tool itself.</summary>
internal sealed class PeerInspector(ParseResult arguments, string tool) : IDisposable
{
    private const MetadataKinds Summary = MetadataKinds.Credentials | MetadataKinds.ProcessIds | MetadataKinds.ProcessName;

    // The bus describes a peer's process as it was when it connected, so each is asked for only once.
    private Dictionary<ulong, Metadata?> _processes = [];

    public BusConnection Bus { get; } = BusOption.Connect(arguments, new() { Description = $"kdbus-{tool}" });

    public Snapshot Take()
    {
        Survey survey = Bus.TakeSurvey();
        List<StreamRecord> streams = Bus.SurveyStreams();
        long time = Stopwatch.GetTimestamp();
        Dictionary<ulong, List<ListEntry>> claims = ListClaims();
        Dictionary<ulong, Metadata?> processes = [];
        List<Peer> peers = [];
        foreach (SurveyRecord record in survey.Peers)
        {
            // A peer that leaves between two pages can be listed twice.
            ulong id = record.Id.Value;
            if (record.Id == Bus.Id || processes.ContainsKey(id))
                continue;
            processes[id] = _processes.TryGetValue(id, out Metadata? known) ? known : Describe(record.Id);
            peers.Add(new Peer(record, survey.Total is not null, processes[id], claims.GetValueOrDefault(id) ?? []));
        }
        _processes = processes;
        return new Snapshot(time, peers, survey.Total, streams);
    }

    /// <summary>Looks up one peer, with all of its metadata.</summary>
    public Peer Find(Destination wanted)
    {
        PeerInfo info = Bus.GetPeerInfo(wanted);
        Survey survey = Bus.TakeSurvey();
        List<ListEntry> claims = ListClaims().GetValueOrDefault(info.Id.Value) ?? [];
        foreach (SurveyRecord record in survey.Peers)
        {
            if (record.Id == info.Id)
                return new Peer(record, survey.Total is not null, info.Metadata, claims);
        }
        throw new IOException($"Cannot look up {wanted}: it has just left the bus.");
    }

    public void Dispose() => Bus.Dispose();

    private Dictionary<ulong, List<ListEntry>> ListClaims()
    {
        Dictionary<ulong, List<ListEntry>> claims = [];
        foreach (ListEntry entry in Bus.List(ListScope.Names | ListScope.Activators | ListScope.Waiters))
        {
            claims.TryAdd(entry.Id.Value, []);
            claims[entry.Id.Value].Add(entry);
        }
        return claims;
    }

    private Metadata? Describe(ConnectionId id)
    {
        try
        {
            return Bus.GetPeerInfo(id, Summary).Metadata;
        }
        catch (BusException gone) when (gone.Errno == Errno.ENXIO)
        {
            return null;
        }
    }
}
