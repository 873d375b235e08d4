using Kdbus.Protocol.Native;

namespace Kdbus.Core;

/// <summary>The command behind the tools: a page of the connections that the asker may see, in the order of their IDs.</summary>
internal static class SurveyCommand
{
    public static Refusal Run(PoolInbox inbox, Request request)
    {
        ref InfoCommand command = ref request.Command.As<InfoCommand>();
        if (command.Metadata != MetadataKinds.None)
            return Refusal.BadMetadataMask;
        Connection asker = inbox.Owner;
        List<ulong> ids = [];
        Tally total = asker.Bus.Departures.Total;
        foreach (Connection peer in asker.Bus.Connections)
        {
            total += peer.Activity;
            if (peer.Id.Value >= command.Id.Value && Access.MaySee(asker, request.Caller, peer))
                ids.Add(peer.Id.Value);
        }
        ids.Sort();

        bool isLastPage = ids.Count <= SurveyHeader.MostPeers;
        var page = new ItemBuffer();
        var header = new SurveyHeader { Next = isLastPage ? ConnectionId.None : new(ids[SurveyHeader.MostPeers]) };
        page.AddStruct(asker.IsPrivileged ? header with { HasStatistics = 1, Total = total } : header);
        for (int i = 0; i < Math.Min(ids.Count, SurveyHeader.MostPeers); i++)
        {
            Connection peer = asker.Bus.Find(new ConnectionId(ids[i]))!;
            page.AddStruct(asker.IsPrivileged ? Measure(peer, asker.View) : peer.Identify());
        }
        if (isLastPage && asker.IsPrivileged)
        {
            foreach (SurveyRecord gone in asker.Bus.Departures.Denied)
                page.AddStruct(gone with { User = Translate(gone.User, asker.View) });
        }
        return QueryCommands.Publish(inbox, page, ref command.Offset, ref command.InfoSize);
    }

    private static SurveyRecord Measure(Connection peer, NamespaceView view) => peer.Identify() with
    {
        User = Translate(peer.Identity.EffectiveUser.Value, view),
        Activity = peer.Activity,
        Dropped = peer.Inbox.Dropped,
        Queue = peer.Inbox.MeasureQueue(),
        Lanes = (peer.Inbox as PoolInbox)?.Link.MeasureLanes() ?? default,
    };

    private static ulong Translate(ulong user, NamespaceView view) => view.Users.ToInside(user, view.OverflowUser);
}
