using System.Runtime.InteropServices;
using Kdbus.Broker.Clients;
using Kdbus.Broker.Loop;
using Kdbus.Broker.Native.Channels;
using Kdbus.Core.Commands;
using Kdbus.Core.Pools;
using Kdbus.Core.Resources;
using Kdbus.Core.State;
using Kdbus.Core.Streams;
using Kdbus.Protocol.Native;

namespace Kdbus.Broker.Native.Streams;

/// <summary>Runs one client's operations on data streams, and tells it when one of its ports has news.</summary>
internal sealed class ClientStreams(Flushable client, ClientSocket socket, Channel channel, DescriptorOutbox outbox)
    : IStreamClient
{
    private uint _changes;

    public static bool Takes(Operation operation) => operation is >= Operation.OpenStream and <= Operation.SurveyStreams;

    public void Notify(PortId port)
    {
        Volatile.Write(ref channel.Memory.At<uint>(port.CounterOffset), ++_changes);
        channel.PendingWakeReasons |= PortId.WakeReason;
        client.FlushLater();
    }

    public (FileToken[] OfPublisher, FileToken[] OfSubscriber)? CreateLinkFiles(QueueTerms terms, FileToken arena) =>
        StreamFiles.CreateLink(terms, new Descriptor(arena.Value));

    public Refusal Run(in Submission submission, Handle? handle, ICaller caller, out MessageInfo result)
    {
        result = default;
        if (handle is not { Socket: null, Bus.Streams: StreamTable table, Inbox: PoolInbox inbox })
            return Refusal.WrongHandleState;
        if (inbox.Owner is not { IsConnected: true, Kind: ConnectionKind.Ordinary } owner)
            return inbox.Owner.IsConnected ? Refusal.WrongConnectionKind : Refusal.Disconnected;
        StreamCommand command = default;
        Span<byte> bytes = MemoryMarshal.AsBytes(new Span<StreamCommand>(ref command));
        if (!caller.TryRead(submission.Address, bytes))
            return Refusal.BadAddress;

        Verdict verdict = submission.Operation switch
        {
            Operation.OpenStream => Open(table, owner, caller, ref command),
            Operation.SubscribeToStream => table.Subscribe(owner, this, command.Name.Text, command.Terms, out command.Port),
            Operation.SurveyStreams => inbox.Publish(StreamSurvey.Take(table, owner, command.Port), out result),
            _ => RunOnPort(submission.Operation, table, table.Find(owner, command.Port), caller, ref command),
        };
        command.Limit = verdict.Limit;
        caller.TryWrite(submission.Address, bytes);
        socket.LogIfOverLimit(verdict.Refusal, owner);
        return verdict.Refusal;
    }

    private Verdict Open(StreamTable table, Connection owner, ICaller caller, ref StreamCommand command)
    {
        if (!command.Shape.IsValid)
            return Refusal.BadStreamOptions;
        Verdict verdict = ImportArena(caller, command.Shape, out FileToken arena);
        if (verdict.Refusal != Refusal.None)
            return verdict;
        verdict = table.Open(owner, this, command.Name.Text, command.Shape, arena, out command.Port);
        if (verdict.Refusal != Refusal.None)
            socket.Discard([new Descriptor(arena.Value)]);
        return verdict;
    }

    private Verdict RunOnPort(Operation operation, StreamTable table, Port? port, ICaller caller, ref StreamCommand command)
    {
        switch (operation, port)
        {
            case (Operation.ClosePort, not null):
                table.Close(port);
                return Refusal.None;
            case (_, { HasEnded: true }):
                return port.End;
            case (Operation.FetchStream, not null):
                return Fetch(port, ref command);
            case (Operation.EvictSubscriber, DataStream stream):
                table.Evict(stream, command.Link);
                return Refusal.None;
            case (Operation.MoveStream, DataStream stream):
                Refusal refusal = ImportArena(caller, stream.Shape, out FileToken arena);
                if (refusal == Refusal.None)
                    table.Move(stream, arena);
                return refusal;
            default:
                return Refusal.NoSuchPort;
        }
    }

    private Refusal Fetch(Port port, ref StreamCommand command)
    {
        // What a client does not read from its socket stays in the outbox, and must not pile up there.
        FileSet files = FileSet.Create(port.Owner.Bus.Resources, port.Owner.Account);
        bool pilesUp = outbox.Count > 0 && files.IsOverLimit;
        foreach (FileToken file in pilesUp ? [] : LinkTable.Fetch(port, ref command))
        {
            // The broker made or checked them all, so like memfds they close without blocking.
            files.AddMemfd(file, 0);
            outbox.Install(files, file);
        }
        files.Release();
        return pilesUp ? Refusal.HeldDescriptorsExceeded : Refusal.None;
    }

    private Refusal ImportArena(ICaller caller, StreamShape shape, out FileToken arena)
    {
        Refusal refusal = caller.Import(0, out arena);
        if (refusal != Refusal.None || StreamFiles.IsArena(new Descriptor(arena.Value), shape))
            return refusal;
        socket.Discard([new Descriptor(arena.Value)]);
        return Refusal.BadArena;
    }
}
