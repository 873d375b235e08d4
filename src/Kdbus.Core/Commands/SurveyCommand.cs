using Kdbus.Core.Identities;
using Kdbus.Core.Policy;
using Kdbus.Core.Pools;
using Kdbus.Core.State;
using Kdbus.Core.Topology;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Commands;

/// <summary>
/// The survey command, which the tools use. It returns one page of the connections that the caller may see, ordered by ID.
/// </summary>
internal static class SurveyCommand
{
    public static Refusal Run(Bus bus, PoolInbox inbox, Request request)
    {
        ref InfoCommand command = ref request.Command.As<InfoCommand>();
        if (command.Metadata != MetadataKinds.None)
            return Refusal.BadMetadataMask;
        Connection asker = inbox.Owner;
        List<ulong> ids = [];
        ActivityCounts total = bus.DisconnectedPeers.Total;
        foreach (Connection peer in bus.Connections)
        {
            total += peer.Activity;
            if (peer.Id.Value >= command.Id.Value && AccessPolicy.MaySee(asker, request.Caller, peer))
                ids.Add(peer.Id.Value);
        }
        ids.Sort();

        bool isLastPage = ids.Count <= SurveyHeader.MaxPeers;
        var page = new ItemBuffer();
        var header = new SurveyHeader { Next = isLastPage ? ConnectionId.None : new(ids[SurveyHeader.MaxPeers]) };
        page.AddStruct(asker.IsPrivileged ? header with { HasStatistics = 1, Total = total } : header);
        for (int i = 0; i < Math.Min(ids.Count, SurveyHeader.MaxPeers); i++)
        {
            Connection peer = bus.Find(new ConnectionId(ids[i]))!;
            page.AddStruct(asker.IsPrivileged ? Measure(peer, asker.Metadata.View) : peer.ToSurveyRecord());
        }
        if (isLastPage && asker.IsPrivileged)
        {
            foreach (SurveyRecord gone in bus.DisconnectedPeers.Denied)
                page.AddStruct(gone with { User = Translate(gone.User, asker.Metadata.View) });
        }
        return QueryCommands.Publish(inbox, page, ref command.Offset, ref command.InfoSize);
    }

    private static SurveyRecord Measure(Connection peer, NamespaceView view) => peer.ToSurveyRecord() with
    {
        User = Translate(peer.Identity.EffectiveUser.Value, view),
        Activity = peer.Activity,
        Dropped = peer.Inbox.Dropped,
        Queue = peer.Inbox.MeasureQueue(),
        Lanes = peer.Inbox.MeasureLanes(),
    };

    private static ulong Translate(ulong user, NamespaceView view) => view.Users.ToInside(user, view.OverflowUser);
}
