namespace Kdbus.Core.State;

/// <summary>The reply table's record of one connection.</summary>
internal sealed class PeerCalls
{
    /// <summary>Its own calls that are open or still unread. Those for which a command waits come first.</summary>
    public LinkedList<ReplyWindow> Made { get; } = [];

    /// <summary>How many of them are open.</summary>
    public int OpenCount { get; set; }

    /// <summary>The open calls that it may answer, oldest first.</summary>
    public LinkedList<ReplyWindow> Owed { get; } = [];
}
