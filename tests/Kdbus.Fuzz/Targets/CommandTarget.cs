using Kdbus.Core.Tests;
using static Kdbus.Fuzz.ScriptedDomain;

namespace Kdbus.Fuzz;

/// <summary>The kdbus commands and their items, from every kind of handle.</summary>
internal sealed class CommandTarget : Target
{
    // The first five are connections, whose IDs are one higher.
    private const byte Alice = 0, Bob = 1, Cramped = 2, Watcher = 3, Starter = 4, Fresh = 5, Control = 6, Custom = 7;
    private const ulong AllMetadata = (ulong)MetadataKinds.All;
    private const string Activatable = "org.example.Activatable";

    public override IEnumerable<byte[]> Seeds()
    {
        RawItem[] policy = [Named(Service), Grant(AccessLevel.Own), Grant(AccessLevel.Talk, GranteeKind.User, 2000)];
        Step acquire = Do(Alice, Command.NameAcquire, (ulong)NameFlags.AllowReplacement, [], Named(Service));
        Step[][] scripts =
        [
            [Send(Alice, To(Bob + 1, Vec(9), Memfd(), Pipes(2))), Receive(Bob, ReceiveFlags.Peek), Receive(Bob)],
            [Send(Alice, To(Bob + 1).AsCall(), SendFlags.SyncReply), Send(Bob, To(Alice + 1, Vec(8)).AsReply())],
            [Send(Alice, To(Bob + 1).AsCall()), Send(Bob, To(Cramped + 1).AsCall()), Close(Cramped), Wait(2_000_000)],
            [.. Many(3, Send(Alice, To(Cramped + 1, Vec(400))) with { Number = 1 }), Receive(Cramped, ReceiveFlags.Drop)],
            [
                Do(Bob, Command.MatchAdd, 0, [1], Words(ItemType.BloomMask, 3), Words(ItemType.Id, Alice + 1)),
                Send(Alice, Broadcast(Vec(4))), Do(Bob, Command.MatchRemove, 0, [1]),
            ],
            [
                Do(Bob, Command.MatchAdd, 0, [2], Text(ItemType.NameAdd, Service, Any, 0, Any, 0)),
                Do(Bob, Command.MatchAdd, 0, [3], Words(ItemType.IdRemove, Any, 0)), acquire, Close(Alice),
            ],
            [
                acquire, Do(Cramped, Command.NameAcquire, (ulong)NameFlags.Queue, [], Named(Service)), Send(Bob, To(Service)),
                Do(Bob, Command.List, 15, [0, 0]), Do(Alice, Command.NameRelease, 0, [], Named(Service)),
            ],
            [
                Send(Alice, To(Activatable, Vec(5)).AsCall()),
                Do(Cramped, Command.NameAcquire, (ulong)NameFlags.ReplaceExisting, [], Named(Activatable)), Close(Starter),
            ],
            [
                Do(Alice, Command.ConnectionInfo, 0, [Bob + 1, AllMetadata, 0, 0]), Do(Alice, Command.Free, 0, [0]),
                Do(Bob, Command.BusCreatorInfo, 0, [0, AllMetadata, 0, 0]), Do(Alice, Command.Survey, 0, [0, 0, 0, 0]),
            ],
            [Hello(0, Text(ItemType.Description, "me"), Zeroes(ItemType.Credentials, 64)), Do(Fresh, Command.ByeBye, 0, [])],
            [Hello(HelloFlags.PolicyHolder, policy), Do(Fresh, Command.Update, 0, [], policy)],
            [Do(Bob, Command.Update, 0, [], Words(ItemType.ReceiveMetadata, 7)), Receive(Watcher, ReceiveFlags.UsePriority)],
            [Do(Control, Command.BusMake, 0, [], Text(ItemType.MakeName, "1000-b"), Words(ItemType.BloomParameter, 8, 1))],
            [
                Do(Fresh, Command.EndpointMake, 0, [], Text(ItemType.MakeName, "1000-e")),
                Do(Custom, Command.EndpointUpdate, 0, [], policy),
                Do(Alice, Command.List, NegotiateFlag, [0, 0], Words(ItemType.Negotiate, 1, 2)),
            ],
        ];
        return scripts.Select(Step.Join);
    }

    public override bool Run(byte[] input) => new Cast().Play(input);

    private static Step Hello(HelloFlags flags, params RawItem[] items) =>
        Do(Fresh, Command.Hello, (ulong)flags, [AllMetadata, AllMetadata, 0, 0, 8192, 0, 0, 0, 0], items);

    private sealed class Cast : ScriptedDomain
    {
        public Cast() => Actors.AddRange(
            Connect(send: MetadataKinds.All), Connect(receive: MetadataKinds.All), Connect(pool: 4096), Monitor(),
            Activator(Activatable), Open(), OpenControl(), CustomEndpoint("1000-custom"), Connect(Stranger),
            Connect(node: "1000-custom"), Open(Stranger), BusOwner);
    }
}
