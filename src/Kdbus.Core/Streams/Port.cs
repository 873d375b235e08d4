using Kdbus.Core.State;
using Kdbus.Protocol.Native;

namespace Kdbus.Core.Streams;

/// <summary>A publisher or a subscriber. One that has ended stays, and is charged, until its client closes it.</summary>
internal abstract class Port(PortId id, Connection owner, IStreamClient client, byte[] name)
{
    public PortId Id => id;

    public Connection Owner => owner;

    public IStreamClient Client => client;

    public byte[] Name => name;

    public Verdict End { get; set; }

    public bool HasEnded => End.Refusal != Refusal.None;

    /// <summary>The links that its client has yet to fetch, oldest first.</summary>
    public List<Link> Unfetched { get; } = [];

    public void Notify() => client.Notify(id);
}

/// <summary>A refusal, and the limit that caused it, if one did.</summary>
internal readonly record struct Verdict(Refusal Refusal, long Limit = 0)
{
    public static implicit operator Verdict(Refusal refusal) => new(refusal);
}
