using Kdbus.Core.Accounting;
using Kdbus.Core.State;
using Kdbus.Core.Tests;

namespace Kdbus.Fuzz;

/// <summary>
/// Handles on a fake host that run a script of commands. Afterwards every queued message must be well-formed, and closing
/// the handles must leave nothing behind.
/// </summary>
internal abstract class ScriptedDomain() : BusTest(new Limits { PoolSize = AfBusLimits.PoolSize })
{
    private const byte CloseVerb = 30, WaitVerb = 31, Verbs = 32;
    private const ulong SendLength = 56;

    private static readonly Command[] Commands = Enum.GetValues<Command>();

    /// <summary>A step's actor is an index into these.</summary>
    protected List<Peer> Actors { get; } = [];

    public static Step Do(byte actor, Command command, ulong flags, ulong[] fields, params RawItem[] items) =>
        new(actor, (byte)Array.IndexOf(Commands, command), Struct([flags, 0, .. fields], items));

    public static Step Send(byte actor, Core.Tests.Outgoing message, SendFlags flags = 0)
    {
        Step send = Do(actor, Command.Send, (ulong)flags, [Peer.CommandAddress + SendLength, 0, 0, 0]);
        return send with { Bytes = [.. send.Bytes, .. message.Bytes] };
    }

    public static Step Receive(byte actor, ReceiveFlags flags = 0) => Do(actor, Command.Receive, (ulong)flags, [0, 0, 0, 0, 0]);

    public static Step Close(byte actor) => new(actor, CloseVerb, []);

    public static Step Wait(uint nanoseconds) => new(0, WaitVerb, [], nanoseconds);

    /// <summary>Whether any command succeeded.</summary>
    public bool Play(byte[] script)
    {
        bool anySucceeded = false;
        foreach ((int index, Step step) in Step.Split(script).Index())
            anySucceeded |= Actors.Count > 0 && Take(step, new WaitToken((ulong)index + 1));
        foreach (Peer actor in Actors.OfType<Peer>())
        {
            Drain(actor);
            actor.Close();
        }
        Dispose();
        return anySucceeded;
    }

    private static void Drain(Peer peer)
    {
        while (peer.TryReceive() == None && peer[6] > 0)
        {
            ulong offset = peer[5];
            var message = new Core.Tests.Record(peer.Link.Read(offset, peer[6]).ToArray(), 64);
            Assert.All(message.Types, type => Assert.True(Enum.IsDefined(type)));
            Ok(peer.Free(offset));
        }
    }

    private bool Take(Step step, WaitToken token)
    {
        int actor = step.Actor % Actors.Count, verb = step.Verb % Verbs;
        if (Actors[actor] is not Peer peer)
            return false;
        switch (verb)
        {
            case CloseVerb:
                peer.Close();
                Actors[actor] = null;
                return false;
            case WaitVerb:
                AdvanceTo(Host.MonotonicNow + step.Number);
                return false;
            default:
                (peer.Process.WaitToken, peer.Process.WaitsForRoom) = (token, (step.Number & 1) != 0);
                peer.Process.FreeDescriptors = (step.Number & 2) != 0 ? 0 : int.MaxValue;
                return peer.Run(verb < Commands.Length ? Commands[verb] : (Command)step.Number, step.Bytes) == None;
        }
    }
}
