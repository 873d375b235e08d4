using Kdbus.Core.Routing;
using Kdbus.Core.State;

namespace Kdbus.Core.Commands;

/// <summary>
/// The command being run: its buffers, and afterwards its result. A domain reuses one instance for all commands.
/// </summary>
internal sealed class Request
{
    public ICaller Caller { get; private set; } = null!;

    public StructCopy Command { get; } = new();

    public StructCopy Message { get; } = new();

    public Envelope Envelope { get; } = new();

    public Refusal Refusal { get; set; }

    /// <summary>The size and the limit behind <see cref="Refusal"/>, if it has any.</summary>
    public Excess Excess { get; set; }

    public SendResult Sent { get; set; }

    /// <summary>The slice that a RECV or an AF_BUS query handed over.</summary>
    public MessageInfo Received { get; set; }

    /// <summary>Whether that message is a call whose reply will need metadata about the replying process.</summary>
    public bool ReplyNeedsProcessMetadata { get; set; }

    public void Begin(ICaller caller) =>
        (Caller, Sent, Excess, Received, ReplyNeedsProcessMetadata) = (caller, default, default, default, false);
}
