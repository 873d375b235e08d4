using System.Collections.Concurrent;

namespace Kdbus.Broker.Tests.Faults;

/// <summary>What the survivors have seen: each sender's messages, and the calls that have yet to end.</summary>
internal sealed class Ledger
{
    private readonly ConcurrentDictionary<int, int> _received = [];
    private readonly ConcurrentDictionary<(string Caller, ulong Cookie), bool> _openCalls = [];
    private readonly ConcurrentDictionary<string, int> _outcomes = [];

    public int OpenCalls => _openCalls.Count;

    public string[] Outcomes => [.. _outcomes.Keys.Order()];

    public int ReceivedFrom(int sender) => _received.GetValueOrDefault(sender);

    /// <summary>Checks that "SENDER SEQUENCE PADDING" is that sender's next message, and gives the two numbers.</summary>
    public (int Sender, int Sequence) Receive(string text)
    {
        string[] words = text.Split(' ');
        (int sender, int sequence) = (int.Parse(words[0], null), int.Parse(words[1], null));
        Assert.Equal((sender, ReceivedFrom(sender), ""), (sender, sequence, words[2].Trim('x')));
        _received[sender] = sequence + 1;
        return (sender, sequence);
    }

    public void Open(string caller, ulong cookie) => Assert.True(_openCalls.TryAdd((caller, cookie), true));

    public void Close(string caller, ulong cookie, string outcome)
    {
        Assert.True(_openCalls.TryRemove((caller, cookie), out _), $"Call {cookie} of {caller} is not open, yet got: {outcome}");
        _outcomes.AddOrUpdate($"{caller} {outcome}", 1, (_, count) => count + 1);
    }

    public override string ToString() =>
        $"{_received.Values.Sum()} messages; calls: {string.Join(", ", Outcomes.Select(kind => $"{_outcomes[kind]} {kind}"))}";
}
