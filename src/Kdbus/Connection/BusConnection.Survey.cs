using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Kdbus.Transport;

namespace Kdbus;

/// <summary>The connections of a bus. The total is null if the caller may not see statistics.</summary>
internal sealed record Survey(List<SurveyRecord> Peers, ActivityCounts? Total);

public sealed partial class BusConnection
{
    internal Survey TakeSurvey()
    {
        List<SurveyRecord> peers = [];
        SurveyHeader header = default;
        do
        {
            var command = new ItemBuffer();
            command.AddStruct(new InfoCommand { Id = header.Next });
            Blocking.Result(_channel.Commands.RequireAsync(Command.Survey, command, "survey the bus", blocking: true));
            InfoCommand result = command.At<InfoCommand>(0);
            header = ReadSlice(result.Offset, result.InfoSize, page =>
            {
                peers.AddRange(MemoryMarshal.Cast<byte, SurveyRecord>(page[Unsafe.SizeOf<SurveyHeader>()..]));
                return MemoryMarshal.Read<SurveyHeader>(page);
            });
        }
        while (header.Next != ConnectionId.None);
        return new Survey(peers, header.HasStatistics != 0 ? header.Total : null);
    }
}
