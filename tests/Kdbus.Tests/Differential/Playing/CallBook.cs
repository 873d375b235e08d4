namespace Kdbus.Tests.Differential;

/// <summary>A call as its callee has it. The message may have been disposed.</summary>
internal sealed record ReceivedCall(Peer Callee, Message Message, ConnectionId Caller, ulong Cookie);

/// <summary>The calls of a program by their labels: those whose outcome is yet to be taken, and those received.</summary>
internal sealed class CallBook
{
    private readonly SortedDictionary<int, OpenCall> _open = [];
    private readonly Dictionary<int, ReceivedCall> _received = [];
    private int _lastUnlabelled;

    /// <summary>A call that is too short to carry its label is taken for the latest such.</summary>
    public void NoteMade(int label, Content content)
    {
        if (content.Size < Content.LabelLength)
            _lastUnlabelled = label;
    }

    public void AddOpen(int label, OpenCall call) => _open.Add(label, call);

    public bool HasOpen(Peer caller) => _open.Values.Any(call => call.Caller == caller);

    public OpenCall TakeOpen(int label) => _open.Remove(label, out OpenCall call) ? call : null;

    public List<OpenCall> TakeAllOpenOf(Peer caller) =>
        [.. _open.Where(entry => entry.Value.Caller == caller).ToList().Select(entry => TakeOpen(entry.Key))];

    public void AddReceived(Peer callee, Message call) =>
        _received[Content.LabelOf(call.Payload) ?? _lastUnlabelled] = new ReceivedCall(callee, call, call.Sender, call.Cookie);

    public ReceivedCall FindReceived(int label) => _received.GetValueOrDefault(label);
}
