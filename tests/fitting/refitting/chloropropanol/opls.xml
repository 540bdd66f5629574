<?xml version="1.0" ?>
<System openmmVersion="8.6.1" type="System" version="1">
	<PeriodicBoxVectors>
		<A x="2" y="0" z="0"/>
		<B x="0" y="2" z="0"/>
		<C x="0" y="0" z="2"/>
	</PeriodicBoxVectors>
	<Particles>
		<Particle mass="35.453"/>
		<Particle mass="12.011"/>
		<Particle mass="12.011"/>
		<Particle mass="15.9994"/>
		<Particle mass="12.011"/>
		<Particle mass="1.008"/>
		<Particle mass="1.008"/>
		<Particle mass="1.008"/>
		<Particle mass="1.008"/>
		<Particle mass="1.008"/>
		<Particle mass="1.008"/>
		<Particle mass="1.008"/>
	</Particles>
	<Constraints/>
	<Forces>
		<Force forceGroup="0" name="HarmonicBondForce" type="HarmonicBondForce" usesPeriodic="0" version="2">
			<Bonds>
				<Bond d=".17810000000000004" k="205016.00000000003" p1="0" p2="1"/>
				<Bond d=".15290000000000004" k="224262.40000000002" p1="1" p2="2"/>
				<Bond d=".10900000000000001" k="284512" p1="1" p2="7"/>
				<Bond d=".10900000000000001" k="284512" p1="1" p2="8"/>
				<Bond d=".141" k="267776" p1="2" p2="3"/>
				<Bond d=".15290000000000004" k="224262.40000000002" p1="2" p2="4"/>
				<Bond d=".10900000000000001" k="284512" p1="2" p2="6"/>
				<Bond d=".09450000000000001" k="462750.4" p1="3" p2="5"/>
				<Bond d=".10900000000000001" k="284512" p1="4" p2="9"/>
				<Bond d=".10900000000000001" k="284512" p1="4" p2="10"/>
				<Bond d=".10900000000000001" k="284512" p1="4" p2="11"/>
			</Bonds>
		</Force>
		<Force forceGroup="1" name="HarmonicAngleForce" type="HarmonicAngleForce" usesPeriodic="0" version="2">
			<Angles>
				<Angle a="1.9163715186897738" k="577.392" p1="0" p2="1" p3="2"/>
				<Angle a="1.8779742751458985" k="426.768" p1="0" p2="1" p3="7"/>
				<Angle a="1.8779742751458985" k="426.768" p1="0" p2="1" p3="8"/>
				<Angle a="1.911135530933791" k="418.4" p1="1" p2="2" p3="3"/>
				<Angle a="1.9669860669976094" k="488.27299999999997" p1="1" p2="2" p3="4"/>
				<Angle a="1.932079481957723" k="313.8" p1="1" p2="2" p3="6"/>
				<Angle a="1.932079481957723" k="313.8" p1="2" p2="1" p3="7"/>
				<Angle a="1.932079481957723" k="313.8" p1="2" p2="1" p3="8"/>
				<Angle a="1.8936822384138476" k="460.24" p1="2" p2="3" p3="5"/>
				<Angle a="1.932079481957723" k="313.8" p1="2" p2="4" p3="9"/>
				<Angle a="1.932079481957723" k="313.8" p1="2" p2="4" p3="10"/>
				<Angle a="1.932079481957723" k="313.8" p1="2" p2="4" p3="11"/>
				<Angle a="1.911135530933791" k="418.4" p1="3" p2="2" p3="4"/>
				<Angle a="1.911135530933791" k="292.88" p1="3" p2="2" p3="6"/>
				<Angle a="1.932079481957723" k="313.8" p1="4" p2="2" p3="6"/>
				<Angle a="1.8814649336498872" k="276.144" p1="7" p2="1" p3="8"/>
				<Angle a="1.8814649336498872" k="276.144" p1="9" p2="4" p3="10"/>
				<Angle a="1.8814649336498872" k="276.144" p1="9" p2="4" p3="11"/>
				<Angle a="1.8814649336498872" k="276.144" p1="10" p2="4" p3="11"/>
			</Angles>
		</Force>
		<Force forceGroup="12" name="RBTorsionForce" type="RBTorsionForce" usesPeriodic="0" version="2">
			<Torsions>
				<Torsion c0="2.87441" c1=".58158" c2="2.092" c3="-5.54799" c4="0" c5="0" p1="0" p2="1" p3="2" p4="3"/>
				<Torsion c0=".8368" c1="2.5104" c2="0" c3="-3.3472" c4="0" c5="0" p1="0" p2="1" p3="2" p4="4"/>
				<Torsion c0=".8368" c1="2.5104" c2="0" c3="-3.3472" c4="0" c5="0" p1="0" p2="1" p3="2" p4="6"/>
				<Torsion c0="-.4435" c1="3.83255" c2=".7280099999999999" c3="-4.11705" c4="0" c5="0" p1="1" p2="2" p3="3" p4="5"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="1" p2="2" p3="4" p4="9"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="1" p2="2" p3="4" p4="10"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="1" p2="2" p3="4" p4="11"/>
				<Torsion c0=".97905" c1="2.93716" c2="0" c3="-3.9162199999999996" c4="0" c5="0" p1="3" p2="2" p3="1" p4="7"/>
				<Torsion c0=".97905" c1="2.93716" c2="0" c3="-3.9162199999999996" c4="0" c5="0" p1="3" p2="2" p3="1" p4="8"/>
				<Torsion c0=".97905" c1="2.93716" c2="0" c3="-3.9162199999999996" c4="0" c5="0" p1="3" p2="2" p3="4" p4="9"/>
				<Torsion c0=".97905" c1="2.93716" c2="0" c3="-3.9162199999999996" c4="0" c5="0" p1="3" p2="2" p3="4" p4="10"/>
				<Torsion c0=".97905" c1="2.93716" c2="0" c3="-3.9162199999999996" c4="0" c5="0" p1="3" p2="2" p3="4" p4="11"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="4" p2="2" p3="1" p4="7"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="4" p2="2" p3="1" p4="8"/>
				<Torsion c0="-.4435" c1="3.83255" c2=".7280099999999999" c3="-4.11705" c4="0" c5="0" p1="4" p2="2" p3="3" p4="5"/>
				<Torsion c0=".9413999999999999" c1="2.8242" c2="0" c3="-3.7655999999999996" c4="0" c5="0" p1="5" p2="3" p3="2" p4="6"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="6" p2="2" p3="1" p4="7"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="6" p2="2" p3="1" p4="8"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="6" p2="2" p3="4" p4="9"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="6" p2="2" p3="4" p4="10"/>
				<Torsion c0=".6276" c1="1.8827999999999998" c2="0" c3="-2.5104" c4="0" c5="0" p1="6" p2="2" p3="4" p4="11"/>
			</Torsions>
		</Force>
		<Force alpha="0" cutoff="1" dispersionCorrection="1" ewaldTolerance=".0005" exceptionsUsePeriodic="0" forceGroup="11" includeDirectSpace="1" ljAlpha="0" ljnx="0" ljny="0" ljnz="0" method="0" name="NonbondedForce" nx="0" ny="0" nz="0" recipForceGroup="-1" rfDielectric="78.5" switchingDistance="-1" type="NonbondedForce" useSwitchingFunction="0" version="4">
			<GlobalParameters/>
			<ParticleOffsets/>
			<ExceptionOffsets/>
			<Particles>
				<Particle eps="0" q="-.2" sig=".5"/>
				<Particle eps="0" q="-.006" sig=".5"/>
				<Particle eps="0" q=".205" sig=".5"/>
				<Particle eps="0" q="-.683" sig=".5"/>
				<Particle eps="0" q="-.18" sig=".5"/>
				<Particle eps="0" q=".418" sig=".5"/>
				<Particle eps="0" q=".06" sig=".5"/>
				<Particle eps="0" q=".103" sig=".5"/>
				<Particle eps="0" q=".103" sig=".5"/>
				<Particle eps="0" q=".06" sig=".5"/>
				<Particle eps="0" q=".06" sig=".5"/>
				<Particle eps="0" q=".06" sig=".5"/>
			</Particles>
			<Exceptions>
				<Exception eps="0" p1="0" p2="1" q="0" sig=".5"/>
				<Exception eps="0" p1="2" p2="0" q="0" sig=".5"/>
				<Exception eps="0" p1="7" p2="0" q="0" sig=".5"/>
				<Exception eps="0" p1="8" p2="0" q="0" sig=".5"/>
				<Exception eps="0" p1="2" p2="1" q="0" sig=".5"/>
				<Exception eps="0" p1="3" p2="1" q="0" sig=".5"/>
				<Exception eps="0" p1="4" p2="1" q="0" sig=".5"/>
				<Exception eps="0" p1="6" p2="1" q="0" sig=".5"/>
				<Exception eps="0" p1="7" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="8" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="3" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="5" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="4" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="9" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="10" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="11" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="4" p2="3" q="0" sig=".5"/>
				<Exception eps="0" p1="6" p2="3" q="0" sig=".5"/>
				<Exception eps="0" p1="6" p2="4" q="0" sig=".5"/>
				<Exception eps="0" p1="5" p2="3" q="0" sig=".5"/>
				<Exception eps="0" p1="6" p2="2" q="0" sig=".5"/>
				<Exception eps="0" p1="7" p2="1" q="0" sig=".5"/>
				<Exception eps="0" p1="8" p2="7" q="0" sig=".5"/>
				<Exception eps="0" p1="8" p2="1" q="0" sig=".5"/>
				<Exception eps="0" p1="9" p2="4" q="0" sig=".5"/>
				<Exception eps="0" p1="10" p2="9" q="0" sig=".5"/>
				<Exception eps="0" p1="11" p2="9" q="0" sig=".5"/>
				<Exception eps="0" p1="10" p2="4" q="0" sig=".5"/>
				<Exception eps="0" p1="11" p2="10" q="0" sig=".5"/>
				<Exception eps="0" p1="11" p2="4" q="0" sig=".5"/>
				<Exception eps=".4724401168402192" p1="0" p2="3" q=".06830000000000001" sig=".32569924777315656"/>
				<Exception eps=".29437049308651847" p1="0" p2="4" q=".018" sig=".34496376621320685"/>
				<Exception eps=".19846454595216748" p1="0" p2="6" q="-.006" sig=".29154759474226505"/>
				<Exception eps="0" p1="1" p2="5" q="-.001254" sig="0"/>
				<Exception eps=".09308812341002476" p1="1" p2="9" q="-.00017999999999999998" sig=".2958039891549808"/>
				<Exception eps=".09308812341002476" p1="1" p2="10" q="-.00017999999999999998" sig=".2958039891549808"/>
				<Exception eps=".09308812341002476" p1="1" p2="11" q="-.00017999999999999998" sig=".2958039891549808"/>
				<Exception eps=".14939868272511642" p1="3" p2="7" q="-.0351745" sig=".2792848008753789"/>
				<Exception eps=".14939868272511642" p1="3" p2="8" q="-.0351745" sig=".2792848008753789"/>
				<Exception eps=".14939868272511642" p1="3" p2="9" q="-.02049" sig=".2792848008753789"/>
				<Exception eps=".14939868272511642" p1="3" p2="10" q="-.02049" sig=".2792848008753789"/>
				<Exception eps=".14939868272511642" p1="3" p2="11" q="-.02049" sig=".2792848008753789"/>
				<Exception eps=".09308812341002476" p1="4" p2="7" q="-.009269999999999999" sig=".2958039891549808"/>
				<Exception eps=".09308812341002476" p1="4" p2="8" q="-.009269999999999999" sig=".2958039891549808"/>
				<Exception eps="0" p1="4" p2="5" q="-.037619999999999994" sig="0"/>
				<Exception eps="0" p1="5" p2="6" q=".012539999999999999" sig="0"/>
				<Exception eps=".06276" p1="6" p2="7" q=".00309" sig=".25"/>
				<Exception eps=".06276" p1="6" p2="8" q=".00309" sig=".25"/>
				<Exception eps=".06276" p1="6" p2="9" q=".0018" sig=".25"/>
				<Exception eps=".06276" p1="6" p2="10" q=".0018" sig=".25"/>
				<Exception eps=".06276" p1="6" p2="11" q=".0018" sig=".25"/>
			</Exceptions>
		</Force>
		<Force cutoff="1" energy="epsilon1*epsilon2*(sigr6^2-sigr6); sigr6=sigr2*sigr2*sigr2; sigr2=(sigc/r)^2; sigc=sigma1*sigma2" forceGroup="11" method="0" name="CustomNonbondedForce" switchingDistance="-1" type="CustomNonbondedForce" useLongRangeCorrection="1" useSwitchingFunction="0" version="3">
			<PerParticleParameters>
				<Parameter name="epsilon"/>
				<Parameter name="sigma"/>
			</PerParticleParameters>
			<GlobalParameters/>
			<ComputedValues/>
			<EnergyParameterDerivatives/>
			<Particles>
				<Particle param1="2.240714171865747" param2=".5830951894845301"/>
				<Particle param1="1.0509881064978803" param2=".5916079783099616"/>
				<Particle param1="1.0509881064978803" param2=".5916079783099616"/>
				<Particle param1="1.6867483511182098" param2=".5585696017507576"/>
				<Particle param1="1.0509881064978803" param2=".5916079783099616"/>
				<Particle param1="0" param2="0"/>
				<Particle param1=".7085760368513742" param2=".5"/>
				<Particle param1=".7085760368513742" param2=".5"/>
				<Particle param1=".7085760368513742" param2=".5"/>
				<Particle param1=".7085760368513742" param2=".5"/>
				<Particle param1=".7085760368513742" param2=".5"/>
				<Particle param1=".7085760368513742" param2=".5"/>
			</Particles>
			<Exclusions>
				<Exclusion p1="0" p2="1"/>
				<Exclusion p1="2" p2="0"/>
				<Exclusion p1="7" p2="0"/>
				<Exclusion p1="8" p2="0"/>
				<Exclusion p1="2" p2="1"/>
				<Exclusion p1="3" p2="1"/>
				<Exclusion p1="4" p2="1"/>
				<Exclusion p1="6" p2="1"/>
				<Exclusion p1="7" p2="2"/>
				<Exclusion p1="8" p2="2"/>
				<Exclusion p1="3" p2="2"/>
				<Exclusion p1="5" p2="2"/>
				<Exclusion p1="4" p2="2"/>
				<Exclusion p1="9" p2="2"/>
				<Exclusion p1="10" p2="2"/>
				<Exclusion p1="11" p2="2"/>
				<Exclusion p1="4" p2="3"/>
				<Exclusion p1="6" p2="3"/>
				<Exclusion p1="6" p2="4"/>
				<Exclusion p1="5" p2="3"/>
				<Exclusion p1="6" p2="2"/>
				<Exclusion p1="7" p2="1"/>
				<Exclusion p1="8" p2="7"/>
				<Exclusion p1="8" p2="1"/>
				<Exclusion p1="9" p2="4"/>
				<Exclusion p1="10" p2="9"/>
				<Exclusion p1="11" p2="9"/>
				<Exclusion p1="10" p2="4"/>
				<Exclusion p1="11" p2="10"/>
				<Exclusion p1="11" p2="4"/>
				<Exclusion p1="0" p2="3"/>
				<Exclusion p1="0" p2="4"/>
				<Exclusion p1="0" p2="6"/>
				<Exclusion p1="1" p2="5"/>
				<Exclusion p1="1" p2="9"/>
				<Exclusion p1="1" p2="10"/>
				<Exclusion p1="1" p2="11"/>
				<Exclusion p1="3" p2="7"/>
				<Exclusion p1="3" p2="8"/>
				<Exclusion p1="3" p2="9"/>
				<Exclusion p1="3" p2="10"/>
				<Exclusion p1="3" p2="11"/>
				<Exclusion p1="4" p2="7"/>
				<Exclusion p1="4" p2="8"/>
				<Exclusion p1="4" p2="5"/>
				<Exclusion p1="5" p2="6"/>
				<Exclusion p1="6" p2="7"/>
				<Exclusion p1="6" p2="8"/>
				<Exclusion p1="6" p2="9"/>
				<Exclusion p1="6" p2="10"/>
				<Exclusion p1="6" p2="11"/>
			</Exclusions>
			<Functions/>
			<InteractionGroups/>
		</Force>
		<Force forceGroup="0" frequency="1" name="CMMotionRemover" type="CMMotionRemover" version="1"/>
	</Forces>
</System>
