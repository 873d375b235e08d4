using Kdbus.Core.AfBus;
using Kdbus.Core.Identities;
using Kdbus.Core.Pools;
using Kdbus.Core.State;
using Kdbus.Core.Topology;

namespace Kdbus.Core.Commands;

/// <summary>
/// An open node, like a file descriptor of the kernel module. It starts unused. One successful set-up command makes it the owner
/// of a bus, the owner of an endpoint, or a connection, and it stays that until it is closed.
/// </summary>
internal sealed class Handle
{
    /// <summary>Opens an endpoint, or with null the domain's control node.</summary>
    public Handle(CommandContext context, Endpoint? endpoint, Identity opener, IClientLink link) =>
        (Context, Endpoint, Link, IsPrivileged) = (context, endpoint, link, endpoint?.IsPrivileged(opener) ?? false);

    public CommandContext Context { get; }

    public Domain Domain => Context.Domain;

    public Endpoint? Endpoint { get; }

    public IClientLink Link { get; }

    public bool IsPrivileged { get; }

    public Bus? OwnedBus { get; set; }

    public Endpoint? OwnedEndpoint { get; set; }

    /// <summary>The inbox of the connection. It stays after a disconnect, as the pool does.</summary>
    public PoolInbox? Inbox { get; private set; }

    /// <summary>The bus of the connection.</summary>
    public Bus? Bus { get; private set; }

    /// <summary>The AF_BUS socket, or null if the connection is not one.</summary>
    public PacketSocket? Socket { get; private set; }

    public Connection? Connection => Inbox?.Owner;

    private bool IsNodeAlive => Endpoint?.IsAlive ?? Domain.IsAlive;

    private bool IsUnused => OwnedBus is null && OwnedEndpoint is null && Inbox is null;

    /// <summary>
    /// Runs the command whose struct is at an address in the caller's memory. The result is valid until the next command.
    /// </summary>
    public Request Execute(Command command, ulong address, ICaller caller)
    {
        Request request = Context.Request;
        request.Begin(caller);
        Refusal refusal = CheckState(command);
        if (refusal == Refusal.None)
            refusal = Run(command, address, request);
        request.Refusal = refusal;
        if (refusal != Refusal.None && command != Command.Send)
            request.Excess = Excesses.OfCommand(command, request, Domain.Resources.Limits);
        return request;
    }

    /// <summary>Makes the handle a connection.</summary>
    public void Attach(Bus bus, PoolInbox inbox) => (Bus, Inbox) = (bus, inbox);

    /// <summary>Makes the handle an AF_BUS socket.</summary>
    public void Attach(PacketSocket socket) => (Bus, Inbox, Socket) = (socket.Bus.Bus, socket.Inbox, socket);

    /// <summary>Ends the wait of one of its commands, if that is still waiting.</summary>
    public void CancelWait(WaitToken token) => Bus?.CancelWait(Connection!, token);

    public void Close()
    {
        if (OwnedBus is Bus bus)
            Domain.RemoveBus(bus);
        OwnedEndpoint?.Bus.RemoveEndpoint(OwnedEndpoint);
        Bus?.RemoveClient(Connection!);
        (OwnedBus, OwnedEndpoint, Bus, Inbox, Socket) = (null, null, null, null, null);
    }

    private Refusal CheckState(Command command)
    {
        if (Socket is not null)
            return IsSocketCommand(command) ? Refusal.None : Refusal.WrongHandleState;
        if (command == Command.AfBus)
            return !IsUnused ? Refusal.WrongHandleState : IsNodeAlive ? Refusal.None : Refusal.NodeGone;
        if (command is Command.BusMake or Command.EndpointMake or Command.Hello)
        {
            return Endpoint is { Bus.Settings.CarriesPackets: true } ? Refusal.AfBusNode
                : !IsUnused || (command == Command.BusMake) != (Endpoint is null) ? Refusal.WrongHandleState
                : !IsNodeAlive ? Refusal.NodeGone
                : command == Command.EndpointMake && !IsPrivileged ? Refusal.NotPrivileged
                : Refusal.None;
        }

        if (CommandSyntax.Of(command) is null)
            return Refusal.UnknownCommand;
        if (OwnedEndpoint is Endpoint owned)
        {
            return !owned.IsAlive ? Refusal.NodeGone
                : command == Command.EndpointUpdate ? Refusal.None
                : Refusal.WrongHandleState;
        }
        if (Connection is not Connection connection)
            return Refusal.WrongHandleState;
        return !connection.IsConnected ? Refusal.Disconnected
            : command == Command.EndpointUpdate ? Refusal.WrongHandleState
            : !Supports(connection.Kind, command) ? Refusal.WrongConnectionKind
            : Refusal.None;
    }

    private static bool IsSocketCommand(Command command) =>
        command is Command.Send or Command.Receive or Command.Free or Command.AfBus;

    private static bool Supports(ConnectionKind kind, Command command) => kind == ConnectionKind.Ordinary || command switch
    {
        Command.List or Command.ConnectionInfo or Command.BusCreatorInfo or Command.Update or Command.Free => true,
        Command.Receive => kind != ConnectionKind.PolicyHolder,
        _ => false,
    };

    private Refusal Run(Command command, ulong address, Request request)
    {
        StructCopy copy = request.Command;
        Refusal refusal = copy.Read(request.Caller, address, CommandSyntax.Of(command)!);
        if (refusal != Refusal.None)
            return refusal;

        copy.As<CommandHeader>().ReturnFlags = 0;
        refusal = copy.Check();
        if (refusal == Refusal.None && (!copy.IsNegotiating || command == Command.Send))
            refusal = Dispatch(command, request);
        return copy.TryWriteBack(request.Caller) ? refusal : Refusal.BadAddress;
    }

    private Refusal Dispatch(Command command, Request request) => command switch
    {
        Command.Send => SendCommands.Send(this, request),
        Command.Receive => QueueCommands.Receive(Bus!, Inbox!, request),
        Command.Free => QueueCommands.Free(Inbox!, request),
        Command.ByeBye => QueueCommands.ByeBye(Bus!, Inbox!),
        Command.Hello => HelloCommands.Hello(this, request),
        Command.Update => HelloCommands.Update(Bus!, Connection!, request),
        Command.BusMake => MakeCommands.MakeBus(this, request),
        Command.EndpointMake => MakeCommands.MakeEndpoint(this, request),
        Command.EndpointUpdate => MakeCommands.UpdateEndpoint(OwnedEndpoint!, request),
        Command.ConnectionInfo => QueryCommands.ConnectionInfo(Bus!, Inbox!, request),
        Command.BusCreatorInfo => QueryCommands.BusCreatorInfo(Inbox!, request),
        Command.List => QueryCommands.List(Inbox!, request),
        Command.Survey => SurveyCommand.Run(Bus!, Inbox!, request),
        Command.NameAcquire => RegistryCommands.AcquireName(Bus!, Connection!, request),
        Command.NameRelease => RegistryCommands.ReleaseName(Bus!, Connection!, request),
        Command.MatchAdd => RegistryCommands.AddMatch(Bus!, Connection!, request),
        Command.MatchRemove => RegistryCommands.RemoveMatch(Bus!, Connection!, request),
        Command.AfBus => AfBusCommands.Run(this, request),
        _ => Refusal.UnknownCommand,
    };
}
