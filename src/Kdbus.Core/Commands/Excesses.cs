using Kdbus.Core.Accounting;
using Kdbus.Core.Conversion;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Commands;

/// <summary>Finds the size and the limit behind a refusal. It does so afterwards, so that success pays nothing.</summary>
internal static class Excesses
{
    /// <summary>For a message that routing has refused, and that has not yet ended.</summary>
    public static Excess OfMessage(Envelope message, Refusal refusal, Bus bus)
    {
        // The rules of a configuration see no header fields in a message that is too long, and may deny it for that.
        bool mayLackDBusForm = refusal == Refusal.NotDBus || (refusal == Refusal.TalkDenied && bus.Access.Rules is not null);
        return mayLackDBusForm ? message.FindDBusExcess() with { Refusal = refusal } : message.Excess.For(refusal);
    }

    /// <summary>For any command but SEND, whose fixed limits the client library checks by itself.</summary>
    public static Excess OfCommand(Command command, Request request, Limits limits)
    {
        StructCopy copy = request.Command;
        (long size, long limit) = request.Refusal switch
        {
            Refusal.LabelTooLong => (LongestText(copy, ItemType.MakeName, ItemType.Description), AbiLimits.LabelLength),
            Refusal.BadName => (LongestText(copy, ItemType.Name), AbiLimits.NameLength),
            Refusal.BadBloomParameters when copy.Has(ItemType.BloomParameter) =>
                (long.CreateSaturating(copy.Get(ItemType.BloomParameter).As<BloomParameters>().Size), AbiLimits.BloomSize),
            Refusal.PoolTooLarge when command == Command.Hello =>
                (long.CreateSaturating(copy.As<HelloCommand>().PoolSize), limits.PoolSize),
            _ => (0, 0),
        };
        return Excess.Of(request.Refusal, size, limit);
    }

    private static long LongestText(StructCopy command, params ReadOnlySpan<ItemType> types)
    {
        long longest = 0;
        foreach (Item item in new ItemReader(command.Items))
        {
            if (types.Contains(item.Type))
                longest = Math.Max(longest, item.Payload.Length - 1);
        }
        return longest;
    }
}
