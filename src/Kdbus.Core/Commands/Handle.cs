namespace Kdbus.Core;

/// <summary>
/// One opening of a node. It starts fresh, and one successful set-up command makes it the owner of a bus, the owner of an
/// endpoint, or a connection, until it is closed.
/// </summary>
internal sealed class Handle
{
    /// <summary>Opens an endpoint, or with null the domain's control node.</summary>
    public Handle(Domain domain, Endpoint? endpoint, Identity opener, IClientLink link) =>
        (Domain, Endpoint, Link, IsPrivileged) = (domain, endpoint, link, endpoint?.IsPrivileged(opener) ?? false);

    public Domain Domain { get; }

    public Endpoint? Endpoint { get; }

    public IClientLink Link { get; }

    public bool IsPrivileged { get; }

    public Bus? OwnedBus { get; set; }

    public Endpoint? OwnedEndpoint { get; set; }

    /// <summary>The inbox of the connection. It outlasts a disconnect, as the pool does.</summary>
    public PoolInbox? Inbox { get; set; }

    public Connection? Connection => Inbox?.Owner;

    private bool IsNodeAlive => Endpoint?.IsAlive ?? Domain.IsAlive;

    private bool IsFresh => OwnedBus is null && OwnedEndpoint is null && Inbox is null;

    /// <summary>
    /// Runs the command whose struct lies at an address of the caller. The result lasts until the next command.
    /// </summary>
    public Request Execute(Command command, ulong address, ICaller caller)
    {
        Request request = Domain.Request;
        request.Begin(caller);
        Refusal refusal = CheckState(command);
        if (refusal == Refusal.None)
            refusal = Run(command, address, request);
        request.Refusal = refusal;
        return request;
    }

    public void Close()
    {
        if (OwnedBus is Bus bus)
            Domain.RemoveBus(bus);
        OwnedEndpoint?.Bus.RemoveEndpoint(OwnedEndpoint);
        if (Inbox is PoolInbox inbox)
            PoolCharges.Dismantle(inbox);
        (OwnedBus, OwnedEndpoint, Inbox) = (null, null, null);
    }

    private Refusal CheckState(Command command)
    {
        if (Inbox?.Socket is not null)
            return SuitsASocket(command) ? Refusal.None : Refusal.WrongHandleState;
        if (command == Command.AfBus)
            return !IsFresh ? Refusal.WrongHandleState : IsNodeAlive ? Refusal.None : Refusal.NodeGone;
        if (command is Command.BusMake or Command.EndpointMake or Command.Hello)
        {
            return Endpoint?.Bus.Packets is not null ? Refusal.AfBusNode
                : !IsFresh || (command == Command.BusMake) != (Endpoint is null) ? Refusal.WrongHandleState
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

    private static bool SuitsASocket(Command command) =>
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
        Command.Send => SendCommands.Send(Connection!, request),
        Command.Receive => QueueCommands.Receive(Inbox!, request),
        Command.Free => QueueCommands.Free(Inbox!, request),
        Command.ByeBye => QueueCommands.ByeBye(Inbox!),
        Command.Hello => HelloCommands.Hello(this, request),
        Command.Update => HelloCommands.Update(Connection!, request),
        Command.BusMake => MakeCommands.MakeBus(this, request),
        Command.EndpointMake => MakeCommands.MakeEndpoint(this, request),
        Command.EndpointUpdate => MakeCommands.UpdateEndpoint(OwnedEndpoint!, request),
        Command.ConnectionInfo => QueryCommands.ConnectionInfo(Inbox!, request),
        Command.BusCreatorInfo => QueryCommands.BusCreatorInfo(Inbox!, request),
        Command.List => QueryCommands.List(Inbox!, request),
        Command.Survey => SurveyCommand.Run(Inbox!, request),
        Command.NameAcquire => RegistryCommands.AcquireName(Connection!, request),
        Command.NameRelease => RegistryCommands.ReleaseName(Connection!, request),
        Command.MatchAdd => RegistryCommands.AddMatch(Connection!, request),
        Command.MatchRemove => RegistryCommands.RemoveMatch(Connection!, request),
        Command.AfBus => AfBusCommands.Run(this, request),
        _ => Refusal.UnknownCommand,
    };
}
