using Kdbus.Core.Accounting;
using Kdbus.Core.Metadata;
using Kdbus.Core.Resources;
using Kdbus.Core.State;

namespace Kdbus.Core.Pools;

/// <summary>A message that lies in a pool and has not been received. It carries its own charge.</summary>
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

    /// <summary>If this is a call: its window, open or not.</summary>
    public ReplyWindow? Call { get; set; }

    /// <summary>The name it was sent to, which it may have to follow.</summary>
    public Name? AddressedTo { get; set; }

    /// <summary>If it may move: its sender, who may have left by then.</summary>
    public Connection? Sender { get; set; }

    /// <summary>If it may move: the facts from which its next receiver's metadata is built.</summary>
    public MetadataSnapshot? Facts { get; set; }

    public ConnectionId Destination { get; set; }

    /// <summary>For the link's own use.</summary>
    public uint? Ticket { get; set; }

    /// <summary>Also for the link: when it was queued.</summary>
    public ulong Stamp { get; set; }
}
