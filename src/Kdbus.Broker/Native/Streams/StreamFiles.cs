using Kdbus.Core.Resources;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Streams;

/// <summary>Checks the arenas that publishers bring, and creates the descriptors of links.</summary>
internal static class StreamFiles
{
    public static bool IsArena(Descriptor file, StreamShape shape) => Memfd.IsSafeToShare(file, shape.ArenaSize);

    /// <summary>
    /// The publisher gets the link and the ringing end of the subscriber's bell. The subscriber gets the link, the listening end
    /// and the arena. If it may hold the publisher back, each also gets its end of the publisher's bell.
    /// </summary>
    public static (FileToken[] OfPublisher, FileToken[] OfSubscriber)? CreateLink(QueueTerms terms, Descriptor arena)
    {
        (Descriptor linkCopy, Descriptor arenaCopy) = (Descriptor.None, Descriptor.None);
        (Bell forSamples, Bell forRoom) = (Bell.None, Bell.None);
        if (!Memfd.Create("kdbus-link", LinkHeader.SizeFor(terms.Depth), out Descriptor link).Failed
            && !Memfd.AddSeals(link, Seals.FixedSize).Failed
            && !link.Duplicate(out linkCopy).Failed && !arena.Duplicate(out arenaCopy).Failed
            && Bell.TryCreate(out forSamples) && (terms.Overflow != OverflowRule.HoldBack || Bell.TryCreate(out forRoom)))
        {
            return (TokensOf(link, forSamples.Ringing, forRoom.Listening),
                TokensOf(linkCopy, forSamples.Listening, arenaCopy, forRoom.Ringing));
        }
        Descriptor.CloseAll([link, linkCopy, arenaCopy]);
        forSamples.Close();
        return null;
    }

    private static FileToken[] TokensOf(params Descriptor[] files) =>
        [.. files.Where(file => file.IsValid).Select(file => new FileToken(file.Number))];
}
