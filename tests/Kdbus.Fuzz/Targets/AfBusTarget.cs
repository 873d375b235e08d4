using Kdbus.Core.Tests;
using static Kdbus.Fuzz.ScriptedDomain;

namespace Kdbus.Fuzz;

/// <summary>The AF_BUS command and packets, on a bus whose packets are D-Bus messages.</summary>
internal sealed class AfBusTarget : Target
{
    private const byte Listener = 0, First = 1, FirstAccepted = 2, Second = 3, SecondAccepted = 4, Fresh = 5, Control = 6;
    private const ulong PacketAt = 0x300;

    public override IEnumerable<byte[]> Seeds()
    {
        Step[] join = [Verb(FirstAccepted, AfBusVerb.Join), Verb(SecondAccepted, AfBusVerb.Join)];
        Step address = Verb(SecondAccepted, AfBusVerb.AddAddress, new AfBusAddress(1, 5).Value);
        RawItem rule = Named("type='signal',arg0='a'");
        Step[][] scripts =
        [
            [Packet(First, AfBusAddress.Master, Pipes(1)), Receive(FirstAccepted), Verb(First, AfBusVerb.Status)],
            [.. join, address, Packet(First, new AfBusAddress(1, 5)), Verb(SecondAccepted, AfBusVerb.RemoveAddress, 1UL << 48)],
            [
                .. join, address, Verb(SecondAccepted, AfBusVerb.AddMatch, 0, rule), Packet(First, AfBusAddress.Multicast(1)),
                Verb(SecondAccepted, AfBusVerb.RemoveMatch, 0, rule), Verb(SecondAccepted, AfBusVerb.ClearMatches),
            ],
            [.. join, Verb(FirstAccepted, AfBusVerb.SetEavesdropping, 1), Packet(Second, AfBusAddress.Master), Close(Second)],
            [
                Verb(Listener, AfBusVerb.SetQueueLimit), Verb(Listener, AfBusVerb.SetSendBuffer, 64),
                Verb(Fresh, AfBusVerb.Open, 1), Verb(Fresh, AfBusVerb.Connect), Verb(Listener, AfBusVerb.AwaitClient),
                Verb(Listener, AfBusVerb.Verdict, 2), Packet(Fresh, AfBusAddress.Master), Close(Listener),
            ],
            [Verb(First, AfBusVerb.SetPassCredentials, 1), Verb(First, AfBusVerb.DescribePeer)],
            [Verb(First, AfBusVerb.ShutDown, 1), Packet(FirstAccepted, AfBusAddress.Master)],
            [Verb(Control, AfBusVerb.Bind), Verb(Control, AfBusVerb.Listen, 1)],
        ];
        return scripts.Select(Step.Join);
    }

    public override bool Run(byte[] input) => new Cast().Play(input);

    private static Step Verb(byte actor, AfBusVerb verb, ulong argument = 0, params RawItem[] items) =>
        Do(actor, Command.AfBus, 0, [(ulong)verb, argument, 0], items);

    private static Step Packet(byte actor, AfBusAddress to, params RawItem[] items)
    {
        byte[] signal = MessageTarget.Signal("s", "a");
        Step send = Send(actor, To(to.Value, [Vec(signal.Length, PacketAt), .. items]));
        int gap = (int)(PacketAt - Peer.CommandAddress) - send.Bytes.Length;
        return send with { Bytes = [.. send.Bytes, .. new byte[gap], .. signal], Number = 1 };
    }

    private sealed class Cast : ScriptedDomain
    {
        public Cast()
        {
            Actors.Add(OpenControl());
            MessageInfo secret = Run(Actors[Listener], AfBusVerb.Bind, (ulong)AfBusProtocol.DBus);
            Run(Actors[Listener], AfBusVerb.Listen);
            foreach (uint user in (uint[])[Owner, Stranger])
            {
                (Peer client, Peer accepted) = (OpenClient(user), OpenControl());
                Run(client, AfBusVerb.Open, (ulong)AfBusProtocol.DBus);
                Run(client, AfBusVerb.Connect);
                Run(accepted, AfBusVerb.Claim, secret.Offset, secret.Size);
                Actors.AddRange(client, accepted);
            }
            Actors.AddRange(OpenClient(Stranger), OpenControl());
        }

        private Peer OpenClient(uint user) =>
            new(Context, Actors[Listener].Handle.Bus.DefaultEndpoint, new FakeProcess(Host, user));

        private MessageInfo Run(Peer peer, AfBusVerb verb, ulong argument = 0, ulong secondArgument = 0)
        {
            Ok(peer.Run(Command.AfBus, 0, [(ulong)verb, argument, secondArgument]));
            return Context.Request.Received;
        }
    }
}
