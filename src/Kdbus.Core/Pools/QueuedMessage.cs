using Kdbus.Core.Accounting;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Core.Pools;

/// <summary>A message that is in a pool and has not been received. It carries its own quota charge.</summary>
internal sealed class QueuedMessage
{
    public QueuedMessage? Previous { get; set; }

    public QueuedMessage? Next { get; set; }

    public Slice Slice { get; set; } = null!;

    public Usage Usage { get; set; } = null!;

    public Charge Charge { get; set; }

    public long Priority { get; set; }

    /// <summary>The length of the sender's own items, after which the metadata starts.</summary>
    public int SenderItemsLength { get; set; }

    public FileSet? Files { get; set; }

    /// <summary>The reply window, open or closed, if the message is a call.</summary>
    public ReplyWindow? Call { get; set; }

    /// <summary>The name that the message was sent to. It may have to follow that name to a new owner.</summary>
    public Name? AddressedTo { get; set; }

    /// <summary>The sender, kept if the message may move to a new owner. It may have left by then.</summary>
    public Connection? Sender { get; set; }

    /// <summary>The sender's metadata, kept if the message may move, to build the items for its next receiver.</summary>
    public MetadataSnapshot? Metadata { get; set; }

    public ConnectionId Destination { get; set; }

    /// <summary>The position at which the link has offered the message, if it has. Core only clears it.</summary>
    public uint? OfferPosition { get; set; }

    /// <summary>When the message was queued, by which it is merged with those on lanes. The link sets it.</summary>
    public ulong Stamp { get; set; }
}
