using System.Runtime.CompilerServices;
using Kdbus.Matches;
using Kdbus.Messages;
using Kdbus.Sending;

namespace Kdbus.Receiving;

/// <summary>Filters out the false positives of bloom filters, and payloads that are longer than the program allows.</summary>
internal sealed class MessageFilter(MatchTable matches, Inbox inbox, Replier replier, long? maxPayloadLength)
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Admits(Lease message) => matches.Admits(message) && !IsTooLong(message);

    /// <summary>Disposes a message that has been taken and is not admitted.</summary>
    public void Discard(Lease message)
    {
        if (matches.Admits(message))
        {
            inbox.CountDiscarded();
            replier.Drop(message, waits: false);
        }
        new Message(message).Dispose();
    }

    /// <summary>A reply is never too long, since nothing else would end its call.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool IsTooLong(Lease message) =>
        maxPayloadLength is long limit && PayloadViews.LengthOf(message) > (ulong)limit && !message.Header.IsReply;
}
