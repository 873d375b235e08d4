using System.Runtime.InteropServices;
using Kdbus.Broker.Native.Streams;
using Kdbus.Broker.Tests;

namespace Kdbus.Fuzz;

/// <summary>The broker's reading of a channel: its header, its rings and its data, and the bytes on its socket.</summary>
internal sealed class ChannelTarget : BrokerTarget
{
    private const int Structs = ChannelLayout.Data + 4096;
    private const int Reach = Structs + 4096;

    // The broker writes each port's ID into its struct, where the later operations find it.
    private const int PublisherStruct = Structs + 1024;
    private const int SubscriberStruct = Structs + 2048;

    private static readonly StreamShape Shape = new(64, MaxSubscribers: 2, MaxDepth: 2, History: 1, StreamFlags.AllowsHoldBack);

    private enum Verb : byte
    {
        Write,
        Submit,
        ReleaseTaken,
        Release,
        Say,
        AttachArena,
    }

    /// <summary>The operations on streams that no input has carried out yet. The seeds use an operation as its tag.</summary>
    public HashSet<string> StreamOperationsNotDone { get; } =
        [.. Enum.GetValues<Operation>().Where(ClientStreams.Takes).Select(operation => $"{operation}")];

    public override IEnumerable<byte[]> Seeds()
    {
        Step message = Do(Verb.Write, To(Service, Vec(8, Structs)).AsCall(2, long.MaxValue).Bytes, Structs + 256);
        Step send = Do(Verb.Write, Struct([0, 0, Structs + 256, 0, 0, 0]), Structs);
        Step call = Do(Verb.Write, Struct([(ulong)SendFlags.SyncReply, 0, Structs + 256, 0, 0, 0]), Structs);
        Step[][] scripts =
        [
            [message, send, Submit(Command.Send, SubmissionFlags.More), Submit(Command.Send, SubmissionFlags.None)],
            [message, send, Submit(Command.Send, SubmissionFlags.Posted), Submit(Command.Send, SubmissionFlags.LaneReply)],
            [message, call, Submit(Command.Send, SubmissionFlags.WaitForRoom), Submit(Operation.Cancel)],
            [Do(Verb.Write, Struct(new ulong[7]), Structs), Submit(Command.Receive, SubmissionFlags.WriteBack)],
            [Do(Verb.ReleaseTaken, []), Do(Verb.Release, []), Submit(Operation.PreparePool), Submit(Operation.SwitchPool)],
            [
                Do(Verb.Write, Struct([0, 0], Named("a.b")), Structs), Submit(Command.NameAcquire, SubmissionFlags.Attached),
                Do(Verb.Say, [(byte)SocketByte.Attachment]),
            ],
            [Submit(Operation.JoinLane), Submit(Operation.TakeLaneReply), Submit(Operation.AbandonLaneCall)],
            [Submit(Operation.CloseLane), Do(Verb.Write, new byte[8], 64)],
        ];
        return scripts.Concat(StreamScripts()).Select(Step.Join);
    }

    protected override bool Visit(byte[] input)
    {
        using var client = new RawClient(BusPath);
        client.Hello(MetadataKinds.None);

        // This also shows that the last client has lost the name.
        Assert.Equal(None, client.Run(Command.NameAcquire, client.PutName(Service)));
        Assert.Equal(None, client.Run(Command.Send, client.PutSend(client.Id)));
        Offer offer = client.Take();
        uint completed = client.Header.CompletionTail;

        foreach (Step step in Step.Split(input))
            Take(step, client, offer);
        client.Ring();
        UnixSocket.ShutDownSending(client.Socket.Descriptor);
        client.Socket.WaitForEnd();
        uint count = Math.Min(client.Header.CompletionTail - completed, ChannelLayout.CompletionSlots);
        for (uint i = 0; i < count; i++)
        {
            if (client.Channel.At<Completion>(ChannelLayout.CompletionAt(completed + i)) is { Refusal: Refusal.None } done)
                StreamOperationsNotDone.Remove($"{(Operation)done.Tag}");
        }
        return count > 0;
    }

    private static Step[][] StreamScripts()
    {
        var command = new StreamCommand { Name = StreamName.Of("a.b"u8), Shape = Shape };
        Step arena = Do(Verb.AttachArena, []);
        Step[] open =
            [Put(command, PublisherStruct), Run(Operation.OpenStream, PublisherStruct, SubmissionFlags.Attached), arena];
        return
        [
            [.. open, Run(Operation.SurveyStreams, SubscriberStruct), Run(Operation.ClosePort, PublisherStruct)],
            [
                .. open, .. Subscribe(OverflowRule.HoldBack), Run(Operation.FetchStream, PublisherStruct),
                Run(Operation.FetchStream, SubscriberStruct), Run(Operation.EvictSubscriber, PublisherStruct),
                Run(Operation.ClosePort, SubscriberStruct),
            ],
            [
                .. Subscribe(OverflowRule.DropOldest), .. open,
                Run(Operation.MoveStream, PublisherStruct, SubmissionFlags.Attached), arena,
                Run(Operation.ClosePort, PublisherStruct), Run(Operation.FetchStream, SubscriberStruct),
            ],
        ];

        Step[] Subscribe(OverflowRule rule) =>
            [Put(command with { Terms = new(2, rule, 1) }, SubscriberStruct), Run(Operation.SubscribeToStream, SubscriberStruct)];

        static Step Put(StreamCommand command, uint address) => Do(Verb.Write, [.. MemoryMarshal.AsBytes([command])], address);

        static Step Run(Operation operation, uint address, SubmissionFlags flags = SubmissionFlags.None) => Submit(new Submission
        {
            Operation = operation,
            Tag = (uint)operation,
            Address = address,
            Flags = flags | SubmissionFlags.WriteBack,
        });
    }

    /// <summary>Sends an arena that fits the seeds' shape. The number spoils its size or its seals.</summary>
    private static void AttachArena(RawClient client, uint number)
    {
        Linux.Memfd.Create("arena", Shape.ArenaSize + (number & 1), out Descriptor arena).OrThrow("make an arena");
        Linux.Memfd.AddSeals(arena, (number & 2) == 0 ? Seals.OnlyMakerWrites : Seals.FixedSize).OrThrow("seal an arena");
        client.Socket.Write([(byte)SocketByte.Attachment], [arena]);
        arena.Close();
    }

    private static Step Do(Verb verb, byte[] bytes, uint number = 0) => new(0, (byte)verb, bytes, number);

    private static Step Submit(Submission submission) => Do(Verb.Submit, [.. MemoryMarshal.AsBytes([submission])]);

    private static Step Submit(Operation operation) => Submit(new Submission { Operation = operation });

    private static Step Submit(Command command, SubmissionFlags flags) =>
        Submit(new Submission { Operation = Operation.Command, Command = command, Flags = flags, Address = Structs });

    private static void Take(Step step, RawClient client, Offer offer)
    {
        switch ((Verb)(step.Verb % Enum.GetValues<Verb>().Length))
        {
            case Verb.Write:
                step.Bytes.CopyTo(client.Channel.Span(step.Number % Reach, step.Bytes.Length));
                break;
            case Verb.Submit:
                int slot = ChannelLayout.SubmissionAt(client.Header.SubmissionTail);
                step.Bytes.CopyTo(client.Channel.Span(slot, step.Bytes.Length));
                Interlocked.Increment(ref client.Header.SubmissionTail);
                break;
            case Verb.ReleaseTaken:
                client.Release(offer.Offset);
                break;
            case Verb.Release:
                client.Release(step.Number);
                break;
            case Verb.Say:
                client.Socket.Write(step.Bytes, step.Number % 2 == 0 ? [] : [client.PoolFile]);
                break;
            case Verb.AttachArena:
                AttachArena(client, step.Number);
                break;
        }
    }
}
